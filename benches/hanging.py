"""How much a thousand callbacks that never answer delay a healthy one.

Usage: cargo build --release && python3 benches/hanging.py

One organization gets an alert every 100 ms for 40 s, which is past the timeout of 30 s: first with one healthy
callback, and then with a thousand more, which get every alert too. Durability is on. Linux only.
"""

import json
import os
import resource
import socket
import statistics
import sys
import threading
import time
from pathlib import Path

os.environ["PROFILE"] = "release"
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/interop"))

from service import MARISOL, Receiver, adt, running_service

ALERTS, PATIENTS, APART_SECONDS, HANGING = 400, 50, 0.1, 1000


def measure(hanging: int) -> tuple[list[float], float]:
    """The seconds from each message to the healthy callback's webhook, and the peak memory in MB."""
    with (
        running_service() as service,
        Receiver() as healthy,
        socket.create_server(("127.0.0.1", 0), backlog=4096) as mute,
    ):
        held: list[socket.socket] = []
        threading.Thread(target=lambda: held.extend(iter(lambda: mute.accept()[0], None)), daemon=True).start()
        urls = [f"http://127.0.0.1:{mute.getsockname()[1]}/{number}" for number in range(hanging)]
        for url in [*urls, healthy.url]:
            service.call("/api/v1/destinations", {"kind": "webhook", "url": url})
        for number in range(PATIENTS):
            service.follow(MARISOL | {"patient_id": str(number), "date_of_birth": f"{1930 + number}-04-23"})
        service.create("sources", name="Alder", peer_nets=["127.0.0.1"], patient_id_authority="ALDER")
        lags = []
        for number in range(ALERTS):
            patient, began = number % PATIENTS, time.monotonic()
            message = adt("A01", "I", 8, f"V{number}").replace("|C8|", f"|{number}|")
            service.send_batch(message.replace("0048213", str(patient)).replace("1961", str(1930 + patient)))
            assert json.loads(healthy.next()[1])["data"]["patient_id"] == str(patient)
            lags.append(time.monotonic() - began)
            time.sleep(max(0, APART_SECONDS - lags[-1]))
        assert len(held) >= hanging
        return lags, service.peak_bytes() / 1e6


def main() -> None:
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    print(f"{'hanging':>8} {'median, ms':>11} {'slowest, ms':>12} {'peak memory, MB':>16}")
    results = [measure(hanging) for hanging in (0, HANGING)]
    for hanging, (lags, megabytes) in zip((0, HANGING), results, strict=True):
        print(f"{hanging:>8} {statistics.median(lags) * 1000:>11.0f} {max(lags) * 1000:>12.0f} {megabytes:>16.0f}")
    delay = max(results[1][0]) - statistics.median(results[0][0])
    print(f"The longest delay, in seconds: {delay:.2f} (the aim is at most 1)")
    sys.exit(delay > 1)


if __name__ == "__main__":
    main()
