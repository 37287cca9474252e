"""How loading a roster, and matching against it, grow with its length.

Usage: cargo build --release && python3 benches/rosters.py

Each size gets a new service on its own private cluster, with fsync and synchronous commit on. The people are
invented, with names as common as the Census has them, and all live in one state. Linux only.
"""

import itertools
import os
import random
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
os.environ["PROFILE"] = "release"
sys.path.insert(0, str(ROOT / "tests/interop"))

from service import Service, running_service  # noqa: E402

SIZES = (10_000, 100_000, 1_000_000)
MESSAGES = 4_000
ROUNDS = 3


class Person(NamedTuple):
    patient_id: str
    given_name: str
    family_name: str
    date_of_birth: date
    gender: str
    address_line: str
    address_city: str
    address_state: str
    postal_code: str
    telephone: str
    ssn: str


class Figures(NamedTuple):
    load_seconds: float
    peak_megabytes: float
    message_milliseconds: float
    matched_share: float


def weighted_names(table: str) -> tuple[list[str], list[float]]:
    lines = [line.split() for line in (ROOT / "crates/domain/data" / table).read_text().splitlines()]
    pairs = [(name.title(), 2 ** -float(line[0])) for line in lines if line[0] != "#" for name in line[1:]]
    return [name for name, _ in pairs], list(itertools.accumulate(share for _, share in pairs))


def people(seed: int) -> Iterator[Person]:
    dice = random.Random(seed)
    (givens, given_weights), (families, family_weights) = map(weighted_names, ("given_names.txt", "family_names.txt"))
    for number in itertools.count():
        # Two people to a household.
        if number % 2 == 0:
            family, postal_code = dice.choices(families, cum_weights=family_weights)[0], dice.randrange(43000, 44000)
            street = f"{dice.randrange(1, 9999)} {dice.choice(families)} St"
            phone = str(dice.randrange(2_002_000_000, 9_899_999_999))
        yield Person(
            f"{seed}-{dice.randrange(16**10):010x}",
            dice.choices(givens, cum_weights=given_weights)[0],
            family,
            date(1930, 1, 1) + timedelta(days=dice.randrange(33_000)),
            dice.choice("MF"),
            street,
            families[postal_code // 5],
            "OH",
            str(postal_code),
            phone,
            str(dice.randrange(100_000_000, 899_999_999)) if dice.random() < 0.6 else "",
        )


def admit(person: Person, number: int) -> str:
    address = f"{person.address_line}^^{person.address_city}^{person.address_state}^{person.postal_code}"
    return (
        f"MSH|^~\\&|EHR|ALDER|||20260511162031||ADT^A01|{number}|P|2.5.1\rEVN|A01|20260511162031\r"
        f"PID|1||{number}^^^ALDER^MR||{person.family_name}^{person.given_name}||{person.date_of_birth:%Y%m%d}|"
        f"{person.gender}|||{address}||{person.telephone}||||||{person.ssn}\rPV1|1|I|4W^412^A\r"
    )


def time_to_process(service: Service, messages: list[str]) -> float:
    """From the first byte of one batch until the last of its messages is processed."""
    began = time.monotonic()
    service.send_batch("".join(messages))
    service.wait_until_processed()
    return time.monotonic() - began


def measure(size: int, folder: Path) -> Figures:
    wanted = MESSAGES * ROUNDS // 2
    chosen, members = set(random.Random(size).sample(range(size), wanted)), []
    with (roster := folder / "roster.csv").open("w") as file:
        print(*Person._fields, sep=",", file=file)
        for position, person in enumerate(itertools.islice(people(1), size)):
            print(*person, sep=",", file=file)
            members += [person] * (position in chosen)
    # Half of the messages are about somebody on the roster.
    probes = itertools.chain.from_iterable(zip(members, people(2), strict=False))
    messages = [admit(person, number) for number, person in enumerate(probes)]
    with running_service() as service:
        began = time.monotonic()
        report = service.run("import", roster)
        load_seconds = time.monotonic() - began
        assert report.startswith(f"{size} created"), report
        peak = service.peak_bytes()
        rounds = [
            time_to_process(service, messages[start : start + MESSAGES]) for start in range(0, 2 * wanted, MESSAGES)
        ]
        sample = members[::20]
        matched = sum(bool(service.call(f"/hl7v2/patient/{person.patient_id}")["messages"]) for person in sample)
    milliseconds = statistics.median(rounds) / MESSAGES * 1000
    return Figures(load_seconds, peak / 1e6, milliseconds, matched / len(sample))


def main() -> None:
    print(f"{'rows':>10} {'load, s':>8} {'peak memory, MB':>16} {'a message, ms':>14} {'members matched':>16}")
    results = []
    for size in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            results.append(figures := measure(size, Path(folder)))
        print("{:>10,} {:>8.1f} {:>16.0f} {:>14.3f} {:>16.0%}".format(size, *figures), flush=True)
    small, medium, large = results
    checks = [
        ("Loading 1,000,000 rows, against 100,000", large.load_seconds / medium.load_seconds, 12),
        (
            "A message against 1,000,000 rows, against 10,000",
            large.message_milliseconds / small.message_milliseconds,
            2,
        ),
        ("Peak memory in MB", large.peak_megabytes, 300),
    ]
    for what, value, most in checks:
        print(f"{what}: {value:.2f} (the aim is at most {most})")
    sys.exit(any(value > most for _, value, most in checks))


if __name__ == "__main__":
    main()
