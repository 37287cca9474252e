"""Whether reading the current census slows down as history grows.

Usage: cargo build --release && python3 benches/census.py

Two services, with fsync and synchronous commit on, take a simulated day and a simulated year of the same hospital.
"""

import os
import statistics
import sys
import time
from pathlib import Path

os.environ["PROFILE"] = "release"
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/interop"))

from service import Service, running_service  # noqa: E402

BEDS = 500
READS = 300
CENSUS = "/api/v1/facilities/GENERAL/census"


def feed(service: Service, days: int) -> None:
    began = time.monotonic()
    sent = service.run("simulate", "--beds", BEDS, "--days", days, "--connections", 16).split()[0]
    service.wait_until_processed()
    print(f"{days} days: {sent} messages in {time.monotonic() - began:.0f} s, census {service.call(CENSUS)['total']}")


def milliseconds_to_read(service: Service) -> float:
    began = time.monotonic()
    service.text(CENSUS)
    return (time.monotonic() - began) * 1000


def main() -> None:
    with running_service() as day, running_service() as year:
        feed(year, 365)
        feed(day, 1)
        # In turns, so that whatever else the machine does falls on both alike.
        pairs = [(milliseconds_to_read(day), milliseconds_to_read(year)) for _ in range(READS)]
    after_a_day, after_a_year = (statistics.median(times) for times in zip(*pairs, strict=True))
    ratio = after_a_year / after_a_day
    print(f"A read takes {after_a_day:.1f} ms after a day, and {after_a_year:.1f} ms after a year.")
    print(f"The ratio is {ratio:.2f} (the aim is at most 2).")
    sys.exit(ratio > 2)


if __name__ == "__main__":
    main()
