"""Input past each limit, to a process that the kernel would refuse more than 512 MiB."""

import http.client
import json
import resource
import socket
import unittest
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from service import adt, running_service

MIB = 2**20
CAP = 512 * MIB
MESSAGE = adt("A01", "I", 8).encode()


class Limits(unittest.TestCase):
    def setUp(self):
        self.service = self.enterContext(running_service(WARDBELL_MAX_SILENCE="20s", WARDBELL_LOG="error"))
        resource.prlimit(self.service.pid, resource.RLIMIT_DATA, (CAP, CAP))
        self.sender = {"Authorization": f"Bearer {self.service.create('sources', name='Birch')['token']}"}
        self.fhir = self.sender | {"Content-Type": "application/fhir+json"}

    def tearDown(self):
        self.assertIn(b"MSA|AA", self.answer([MESSAGE]))
        self.service.wait_until_processed()
        self.assertLess(self.service.peak_bytes(), CAP)

    def connect(self, address):
        host, port = address.removeprefix("http://").split(":")
        return self.enterContext(socket.create_connection((host, int(port))))

    def answer(self, pieces):
        """Empty if the connection was closed."""
        connection = self.connect(self.service.mllp)
        with suppress(ConnectionError):
            for piece in [b"\x0b", *pieces, b"\x1c\r"]:
                connection.sendall(piece)
            return connection.recv(65536)
        return b""

    def post(self, path, body, headers):
        connection = http.client.HTTPConnection(self.service.url.removeprefix("http://"))
        self.addCleanup(connection.close)
        connection.request("POST", path, body, headers)
        reply = connection.getresponse()
        return reply.status, reply.read().decode()

    def test_each_size_is_refused_with_its_limit(self):
        client, announced = self.service.headers, {"Content-Length": str(513 * MIB)}
        self.assertIn(b"16777216", self.answer([MESSAGE, b"NTE|", *[b"x" * MIB] * 40]))
        for path, body, headers, status, limit in [
            ("/fhir/$process-message", b" " * (17 * MIB), self.fhir, 413, 16 * MIB),
            ("/fhir/$process-message", b"[" + b"0," * (7 * MIB) + b"0]", self.fhir, 413, 1_000_000),
            ("/api/v1/patients", iter([b" " * MIB] * 3), client, 413, MIB),
            ("/api/v1/patients", b"[" * 500_000, client, 422, 64),
            ("/api/v1/messages", None, self.sender | announced, 413, 512 * MIB),
            ("/api/v1/rosters", None, client | announced, 413, 512 * MIB),
            (
                "/api/v1/facilities/A/census-runs",
                json.dumps([{"listType": 0, "patientIds": [1] * 500_001}]),
                client,
                400,
                500_000,
            ),
        ]:
            with self.subTest(path=path, limit=limit):
                found, text = self.post(path, body, headers)
                self.assertEqual(found, status)
                self.assertIn(str(limit), text)
        with suppress(ConnectionError):
            self.assertEqual(self.post("/api/v1/patients", b"", client | {"Cookie": "x" * 300_000})[0], 431)

    def test_messages_that_are_all_delimiters_stay_small_in_memory(self):
        for number, filling in enumerate([b"|", b"~", b"^", b"a~", b"\rZZZ", b"\rDG1|1||A"]):
            message = MESSAGE.replace(b"|C8|", b"|D%d|" % number) + b"PID|2||1" + filling * (4 * MIB // len(filling))
            self.assertIn(b"MSA|A", self.answer([message.replace(b"PID|1", b"ZZZ|1")]))

    def test_many_large_senders_at_once_are_turned_away_and_a_small_one_is_not(self):
        unfinished = b"\x0b" + MESSAGE + b"NTE|" + b"x" * (15 * MIB)
        request = b"POST /fhir HTTP/1.1\r\nHost: x\r\nContent-Length: %d\r\n" % (16 * MIB)
        request += "".join(f"{name}: {value}\r\n" for name, value in self.fhir.items()).encode() + b"\r\n" + unfinished

        def hold(address, data):
            with suppress(ConnectionError):
                self.connect(address).sendall(data)

        with ThreadPoolExecutor(16) as pool:
            list(pool.map(hold, [self.service.mllp, self.service.url] * 30, [unfinished, request] * 30))
        self.assertIn('reason="overloaded"', self.service.text("/metrics"))

    def test_connections_past_the_limit_are_closed_at_once(self):
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 8192), most))
        for address, limit, start in [(self.service.mllp, 1000, b"\x0b"), (self.service.url, 2000, b"GET /")]:
            held = [self.connect(address) for _ in range(limit)]
            self.assertEqual(self.connect(address).recv(1), b"")
            for connection in held:
                with suppress(ConnectionError):
                    connection.sendall(start + b"x" * 30_000)
            list(map(socket.socket.close, held))
        self.service.wait_until_ready()
