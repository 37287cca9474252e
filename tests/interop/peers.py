"""Servers that we did not write, each on loopback for the length of a test."""

from __future__ import annotations

import json
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from service import eventually


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


@contextmanager
def listening(command: list[str], port: int, folder: str) -> Iterator[None]:
    def answers() -> bool:
        if process.poll() is not None:
            raise RuntimeError(f"{command} ended: {log.read_text()}")
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    log = Path(folder) / "log"
    with log.open("w") as output, subprocess.Popen(command, cwd=folder, stdout=output, stderr=output) as process:
        try:
            eventually(command[0], answers)
            yield
        finally:
            process.kill()


@contextmanager
def sekmet(client_keys: dict[str, bytes]) -> Iterator[str]:
    """An EHR that takes only SMART tokens, from these clients with their public keys in PEM. Yields its base."""
    port = free_port()
    base = f"http://127.0.0.1:{port}/fhir"
    with tempfile.TemporaryDirectory() as folder:
        for name, key in client_keys.items():
            (Path(folder) / name).write_bytes(key)
        clients = [{"client_id": name, "public_key_path": name} for name in client_keys]
        settings = {
            "host": "127.0.0.1",
            "port": port,
            "base_url": base,
            "simulator": {"enabled": False},
            "server_auth": {"types": ["smart"], "smart_clients": clients},
        }
        (Path(folder) / "settings.yaml").write_text(json.dumps(settings))
        with listening([sys.executable, "-c", "from sekmet.cli import app; app()", "serve"], port, folder):
            yield base
