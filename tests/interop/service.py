"""A running Wardbell on its own private cluster, and a receiver for its webhooks."""

from __future__ import annotations

import base64
import json
import os
import queue
import re
import socket
import ssl
import subprocess
import tempfile
import threading
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, TypeVar

TARGET = Path(os.environ.get("CARGO_TARGET_DIR", Path(__file__).parents[2] / "target"))
BINARY = str(TARGET / os.environ.get("PROFILE", "debug") / "wardbell")
PATIENCE_SECONDS = int(os.environ.get("PATIENCE_SECONDS", 120))
CLEAN_ENVIRONMENT = {
    name: value for name, value in os.environ.items() if not name.startswith(("WARDBELL_", "DATABASE_URL"))
}

MARISOL = {
    "patient_id": "m-1",
    "given_name": "Marisol",
    "family_name": "Tervane",
    "date_of_birth": "1961-04-23",
    "gender": "FEMALE",
    "address_city": "Toledo",
    "address_state": "OH",
    "postal_code": "43604",
}

T = TypeVar("T")


def adt(trigger: str, kind: str, hour: int, visit: str = "V1") -> str:
    """About Marisol, on 2 March 2026. `kind` is the patient class."""
    return (
        f"MSH|^~\\&|EHR|ALDER|||20260302{hour:02}00||ADT^{trigger}|C{hour}|P|2.5.1\r"
        "PID|1||0048213^^^ALDER^MR||TERVANE^MARISOL||19610423|F|||48 LARCH ST^^TOLEDO^OH^43604\r"
        f"PV1|1|{kind}|4W^412^A||||1234567893^HOLT^ADA||||||||||||{visit}\r"
    )


def eventually(what: str, look: Callable[[], T | None]) -> T:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := look()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.02)
    return found


class Service:
    """Calls the API as the sandbox client that the first start made."""

    def __init__(self, folder: Path, pid: int, environment: dict[str, str]) -> None:
        addresses = json.loads((folder / "addresses.json").read_text())
        self.credentials = json.loads((folder / "credentials.json").read_text())
        self.folder = folder
        self.pid = pid
        self.environment = environment
        certificate = addresses.get("https_certificate")
        self.url = f"{'https' if certificate else 'http'}://{addresses['http']}"
        tls = ssl.create_default_context(cafile=certificate) if certificate else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        tls.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
        self.opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=tls)
        )
        self.mllp: str = addresses["mllp"]
        self.log_in()

    def log_in(self) -> None:
        self.headers = {"client-id": self.credentials["client_id"], "client-secret": self.credentials["client_secret"]}
        self.headers = {"Authorization": f"Bearer {self.text('/auth')}"}

    def set_clock(self, moment: datetime) -> None:
        """It goes on running. Tokens expire by it, so this logs in again."""
        (self.folder / "clock.new").write_text(str(int(moment.timestamp() - time.time())))
        (self.folder / "clock.new").replace(self.folder / "clock")
        self.log_in()

    def text(self, path: str, body: object = None, method: str | None = None) -> str:
        data = None if body is None else json.dumps(body).encode()
        as_operator = {"Authorization": f"Bearer {self.credentials['operator_token']}"}
        headers = as_operator if path.startswith("/admin/") else self.headers
        with self.opener.open(urllib.request.Request(self.url + path, data, headers, method=method)) as reply:
            return bytes(reply.read()).decode()

    def call(self, path: str, body: object = None, method: str | None = None) -> Any:
        return json.loads(self.text(path, body, method))

    def create(self, things: str, **fields: object) -> Any:
        """As the operator, in the sandbox."""
        return self.call(f"/admin/v1/{things}", {"organization_id": self.credentials["organization_id"]} | fields)

    def finished(self, run: dict[str, Any]) -> Any:
        """One of ALDER's census runs, once it is over."""
        path = f"/api/v1/facilities/ALDER/census-runs/{run['id']}"
        return eventually("a census run", lambda: (now := self.call(path))["status"] != "running" and now)

    def follow(self, patient: dict[str, str]) -> None:
        ours = self.call("/api/v1/patients", patient)["particle_patient_id"]
        self.call(f"/api/v1/subscriptions/adt/{ours}", {})

    def hl7(self, message_id: str) -> str:
        return str(json.loads(base64.b64decode(self.text(f"/hl7v2/{message_id}"), validate=True))["hl7Message"])

    def send_batch(self, messages: str) -> None:
        host, port = self.mllp.split(":")
        with socket.create_connection((host, int(port))) as connection:
            connection.sendall(b"\x0b" + messages.encode() + b"\x1c\r")
            connection.shutdown(socket.SHUT_WR)
            if not connection.makefile("rb").read().endswith(b"\x1c\r"):
                raise ConnectionError("the batch was not acknowledged")

    def peak_bytes(self) -> int:
        """The most memory that the process has held. Linux only."""
        return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{self.pid}/status").read_text())[0]) * 1024

    def wait_until_ready(self) -> None:
        def is_ready() -> bool:
            with suppress(OSError):
                return bool(self.text("/readyz"))
            return False

        eventually("the service", is_ready)

    def wait_until_processed(self) -> None:
        eventually("processing", lambda: self.call("/api/v1/messages?status=received")["total"] == 0)

    @contextmanager
    def another_worker(self) -> Iterator[subprocess.Popen[bytes]]:
        flags = ["--data-dir", str(self.folder), "--allow-callback-net", "127.0.0.1"]
        with subprocess.Popen([BINARY, "serve", *flags], env=self.environment | {"WARDBELL_ROLE": "worker"}) as process:
            try:
                yield process
            finally:
                process.terminate()

    def run(self, *arguments: object) -> str:
        return wardbell(*arguments, WARDBELL_DATA_DIR=str(self.folder), WARDBELL_TO=self.mllp)


def wardbell(*arguments: object, **environment: str) -> str:
    command = [BINARY, *map(str, arguments)]
    return subprocess.check_output(command, env=CLEAN_ENVIRONMENT | environment, encoding="utf-8")


@contextmanager
def running_service(**environment: str) -> Iterator[Service]:
    with tempfile.TemporaryDirectory() as folder:
        if "PROFILE" not in os.environ:
            environment["WARDBELL_CLOCK_OFFSET_FILE"] = f"{folder}/clock"
        flags = "--http 127.0.0.1:0 --mllp 127.0.0.1:0 --allow-callback-net 127.0.0.1".split()
        environment = {"WARDBELL_LOG": "warn", "WARDBELL_LOG_FORMAT": "text"} | environment
        process = subprocess.Popen([BINARY, "serve", "--data-dir", folder, *flags], env=CLEAN_ENVIRONMENT | environment)
        try:
            eventually("the service", lambda: (Path(folder) / "addresses.json").exists() or process.poll())
            yield Service(Path(folder), process.pid, CLEAN_ENVIRONMENT | environment)
        finally:
            process.terminate()
            process.wait()


class Receiver(ThreadingHTTPServer):
    """Answers with one status, and keeps each request's headers and body."""

    def __init__(self, tls: ssl.SSLContext | None = None, status: int = 200) -> None:
        super().__init__(("127.0.0.1", 0), Keeper)
        self.status = status
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}/hook"
        self.webhooks: queue.Queue[tuple[dict[str, str], bytes]] = queue.Queue()
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def next(self) -> tuple[dict[str, str], bytes]:
        return self.webhooks.get(timeout=PATIENCE_SECONDS)

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()


class Keeper(BaseHTTPRequestHandler):
    server: Receiver

    def do_POST(self) -> None:
        self.server.webhooks.put((dict(self.headers), self.rfile.read(int(self.headers["Content-Length"]))))
        self.send_response(self.server.status)
        self.end_headers()

    def log_message(self, format: str, *args: object) -> None:
        """Keeps the test output to the results."""
