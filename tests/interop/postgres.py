"""PostgreSQL servers on loopback that a test may kill, and a wire to them that it may cut."""

from __future__ import annotations

import os
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from peers import free_port, pass_on
from service import eventually

FOLDERS = [os.environ["PATH"], *map(str, sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True))]
PROGRAMS = Path(shutil.which("initdb", path=":".join(FOLDERS)) or "initdb").resolve().parent
# PostgreSQL does not run as root.
AS_ITS_USER: dict[str, Any] = {"user": "nobody", "cwd": "/"} if os.geteuid() == 0 else {}


class Server:
    def __init__(self, folder: Path) -> None:
        self.folder, self.port = folder, free_port()
        self.process: subprocess.Popen[bytes] | None = None

    def run(self, program: str, *arguments: object) -> str:
        command = [str(PROGRAMS / program), *map(str, arguments)]
        return str(subprocess.check_output(command, text=True, **AS_ITS_USER))

    def login(self) -> list[str]:
        return ["--host=127.0.0.1", f"--port={self.port}", "--username=wardbell"]

    def ask(self, sql: str) -> str:
        return self.run("psql", *self.login(), "-XAt", "postgres", "-c", sql).strip()

    def write(self, name: str, content: bytes) -> None:
        (self.folder / name).write_bytes(content)
        (self.folder / name).chmod(0o600)
        shutil.chown(self.folder / name, self.folder.stat().st_uid)

    def start(self, **settings: str) -> None:
        settings |= {"listen_addresses": "127.0.0.1", "port": str(self.port), "unix_socket_directories": ""}
        command = [str(PROGRAMS / "postgres"), "-D", str(self.folder), *(f"--{k}={v}" for k, v in settings.items())]

        def is_ready() -> bool:
            # Just after a kill, it may find the memory of the last one still in use.
            if self.process is None or self.process.poll() is not None:
                self.process = subprocess.Popen(command, stderr=subprocess.DEVNULL, **AS_ITS_USER)
            return subprocess.call([PROGRAMS / "pg_isready", "-q", "-d", "postgres", *self.login()]) == 0

        eventually("PostgreSQL", is_ready)

    def kill(self) -> None:
        """Every process of it at once, as when the machine stops."""
        if self.process and self.process.poll() is None:
            self.process.send_signal(signal.SIGSTOP)
            subprocess.call(["pkill", "-KILL", "--parent", str(self.process.pid)])
            self.process.kill()
            self.process.wait()

    def copy_to(self, standby: Server) -> None:
        self.run("pg_basebackup", *self.login(), "-D", standby.folder, "-R", "--checkpoint=fast", "--no-sync")


@contextmanager
def server(is_empty: bool = False) -> Iterator[Server]:
    """Not yet started."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.chown(folder, AS_ITS_USER.get("user", os.geteuid()))
        new = Server(Path(folder))
        if not is_empty:
            new.run("initdb", "-D", folder, "-U", "wardbell", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync")
        try:
            yield new
        finally:
            new.kill()


class Wire:
    """Listens on a port of its own, and passes everything on to `target`."""

    def __init__(self, target: int) -> None:
        self.target = target
        self.is_whole = threading.Event()
        self.is_whole.set()
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.port: int = self.listener.getsockname()[1]
        self.ends: set[socket.socket] = set()
        threading.Thread(target=self.accept, daemon=True).start()

    def accept(self) -> None:
        with suppress(OSError):
            while True:
                threading.Thread(target=self.carry, args=[self.listener.accept()[0]], daemon=True).start()

    def carry(self, outer: socket.socket) -> None:
        self.ends.add(outer)
        pass_on(outer, self.target, self.is_whole.wait)
        self.ends.discard(outer)

    def drop_connections(self) -> None:
        for end in list(self.ends):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
