"""How applying a snapshot grows with the patients on it.

Usage: cargo build --release && python3 benches/lists.py

Each round gets a new service on its own private cluster, with fsync and synchronous commit on. It polls a FHIR List
on loopback twice: first everybody is admitted, and then a tenth leave and as many come. Linux only.
"""

import json
import os
import statistics
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

os.environ["PROFILE"] = "release"
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/interop"))

from service import running_service

FACILITY = "/api/v1/facilities/ALDER"
SIZES = (10_000, 100_000)
ROUNDS = 3


class Ehr(BaseHTTPRequestHandler):
    listed = b""

    def do_GET(self) -> None:
        self.send_response(200)
        self.end_headers()
        self.wfile.write(self.listed)

    def log_message(self, format: str, *args: object) -> None:
        """Keeps the output to the results."""


def measure(size: int, url: str) -> tuple[float, float, float]:
    """The seconds of each poll, and the peak memory in MiB."""
    with running_service() as service:
        source = {"method": "list", "url": url, "lists": [{"list_id": "in", "list_type": "Admit"}]}
        service.call(f"{FACILITY}/census-source", source, "PUT")

        def poll(first: int, expected: tuple[int, int]) -> float:
            entries = [{"item": {"reference": f"Patient/e{number:023}"}} for number in range(first, first + size)]
            Ehr.listed, began = json.dumps({"resourceType": "List", "entry": entries}).encode(), time.monotonic()
            run = service.finished(service.call(f"{FACILITY}/census-runs", {}))
            assert (run["admitted"], run["discharged"]) == expected, run
            return time.monotonic() - began

        return poll(0, (size, 0)), poll(size // 10, (size // 10, size // 10)), service.peak_bytes() / 2**20


def main() -> None:
    ehr = HTTPServer(("127.0.0.1", 0), Ehr)
    threading.Thread(target=ehr.serve_forever, daemon=True).start()
    rounds = [[measure(size, f"http://127.0.0.1:{ehr.server_port}") for size in SIZES] for _ in range(ROUNDS)]
    small, large = ([statistics.median(one) for one in zip(*sized, strict=True)] for sized in zip(*rounds, strict=True))
    print(f"{'patients':>10} {'first poll, s':>14} {'second poll, s':>15} {'peak memory, MiB':>17}")
    for size, figures in zip(SIZES, (small, large), strict=True):
        print("{:>10,} {:>14.2f} {:>15.2f} {:>17.0f}".format(size, *figures))
    checks = [
        ("The first poll of 100,000, against 10,000", large[0] / small[0], 12),
        ("The second", large[1] / small[1], 12),
        ("Peak memory in MiB", large[2], 256),
    ]
    for what, value, most in checks:
        print(f"{what}: {value:.2f} (the aim is at most {most})")
    sys.exit(any(value > most for _, value, most in checks))


if __name__ == "__main__":
    main()
