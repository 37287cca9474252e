"""TLS for HTTP, MLLP and the database, with OpenSSL at the other end."""

import hashlib
import socket
import ssl
import subprocess
import tempfile
import unittest
from contextlib import suppress
from pathlib import Path

import postgres
import trustme
from service import BINARY, CLEAN_ENVIRONMENT, adt, eventually, running_service


class Tls(unittest.TestCase):
    def setUp(self):
        self.folder, self.authority = Path(self.enterContext(tempfile.TemporaryDirectory())), trustme.CA()
        self.ca = str(self.folder / "ca.pem")
        self.authority.cert_pem.write_to_path(self.ca)

    def issue(self, name, host="127.0.0.1"):
        """Returns the file, which has the certificate and its key."""
        self.authority.issue_cert(host).private_key_and_cert_chain_pem.write_to_path(self.folder / name)
        return str(self.folder / name)

    def start(self, **environment):
        own = self.issue("server.pem")
        self.service = self.enterContext(running_service(WARDBELL_TLS_CERT=own, WARDBELL_TLS_KEY=own, **environment))

    def connect(self, address, identity=None, version=ssl.TLSVersion.TLSv1_3):
        context = ssl.create_default_context(cafile=self.ca)
        context.maximum_version = version
        if identity:
            context.load_cert_chain(identity)
        host, port = address.split(":")
        return context.wrap_socket(socket.create_connection((host, int(port))), server_hostname=host)

    def source_of(self, connection, hour):
        """None if the message was not acknowledged."""
        with connection, suppress(OSError):
            connection.sendall(b"\x0b" + adt("A01", "I", hour).encode() + b"\x1c\r")
            if b"MSA|AA" in connection.recv(4096):
                return self.service.call("/api/v1/messages")["items"][0]["source_id"]

    def pin(self, identity):
        pem = Path(identity).read_text()
        digest = hashlib.sha256(ssl.PEM_cert_to_DER_cert(pem[pem.index(ssl.PEM_HEADER) :])).hexdigest()
        return self.service.create("sources", name="Pinned", client_cert_sha256=digest)["id"]

    def refusal(self, *flags, **environment):
        command = [BINARY, "serve", "--data-dir", self.folder, "--mllp", "127.0.0.1:0", *flags]
        ended = subprocess.run(command, env=CLEAN_ENVIRONMENT | environment, capture_output=True, text=True, timeout=60)
        self.assertEqual(ended.returncode, 1)
        return ended.stderr

    def test_a_connection_belongs_to_its_certificate_and_failing_that_to_its_net(self):
        self.start()
        known, unknown, old = self.issue("known.pem"), self.issue("unknown.pem"), str(self.folder / "old.pem")
        # A certificate of version 1, as this makes with OpenSSL before 3.2.
        make = "openssl req -new -newkey rsa:2048 -nodes -subj /CN=old -keyout old.pem | cat >old.csr"
        make += " && openssl x509 -req -in old.csr -signkey old.pem >>old.pem"
        subprocess.run(make, shell=True, cwd=self.folder, check=True, capture_output=True)
        pinned, pinned_old, mllp = self.pin(known), self.pin(old), self.service.mllp
        self.assertEqual(self.source_of(self.connect(mllp, known), 1), pinned)
        self.assertEqual(self.source_of(self.connect(mllp, old), 2), pinned_old)
        self.assertEqual(self.source_of(self.connect(mllp, old, ssl.TLSVersion.TLSv1_2), 3), pinned_old)
        by_net = {self.source_of(self.connect(mllp, identity), hour) for hour, identity in [(4, unknown), (5, None)]}
        self.assertEqual(by_net, {self.service.call("/api/v1/feeds")["items"][0]["source_id"]})
        self.assertIsNone(self.source_of(socket.create_connection(("127.0.0.1", int(mllp.split(":")[1]))), 6))

        (self.folder / "one.hl7").write_text(adt("A03", "I", 7))
        flags = ["--ca-file", self.ca, "--client-cert", known, "--client-key", known]
        self.assertIn("1 accepted", self.service.run("send", self.folder / "one.hl7", *flags))
        self.service.run("admin", "sources", "update", pinned, "--disabled", "true")
        self.assertIsNone(self.source_of(self.connect(mllp, known), 8))

    def test_a_renewed_certificate_needs_no_restart_and_one_listener_may_stay_plain(self):
        self.start(WARDBELL_PLAINTEXT="mllp")
        self.service.send_batch(adt("A01", "I", 1))

        def serial():
            with self.connect(self.service.url.removeprefix("https://")) as connection:
                return connection.getpeercert()["serialNumber"]

        before = serial()
        self.issue("server.pem")
        eventually("the renewal", lambda: serial() != before)

    def test_what_is_not_safe_or_cannot_work_is_refused_at_the_start(self):
        # It is refused before anything is bound.
        self.assertIn("--plaintext http", self.refusal("--http", "192.0.2.1:8080"))
        flags = ["--http", "127.0.0.1:0", "--tls-cert", self.issue("one.pem"), "--tls-key", self.issue("another.pem")]
        self.assertIn("is not the key of", self.refusal(*flags))

    def test_the_database_must_prove_its_name_and_we_ours(self):
        server = self.enterContext(postgres.server())
        server.write("server.pem", Path(self.issue("server.pem", "localhost")).read_bytes())
        server.write("ca.pem", self.authority.cert_pem.bytes())
        server.write("pg_hba.conf", b"hostssl all all 127.0.0.1/32 trust clientcert=verify-ca\n")
        server.start(ssl="on", ssl_cert_file="server.pem", ssl_key_file="server.pem", ssl_ca_file="ca.pem")
        ours = self.issue("client.pem")
        settings = f"sslmode=verify-full&sslrootcert={self.ca}&sslcert={ours}&sslkey={ours}"
        with running_service(
            DATABASE_URL=f"postgres://wardbell@localhost:{server.port}/postgres?{settings}"
        ) as service:
            service.send_batch(adt("A01", "I", 1))
            service.wait_until_processed()
        by_number = f"postgres://wardbell@127.0.0.1:{server.port}/postgres?{settings}"
        self.assertIn("not valid for name", self.refusal("--http", "127.0.0.1:0", DATABASE_URL=by_number))
