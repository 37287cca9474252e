"""Whether the alert feed and the worklist slow down as alerts pile up.

Usage: cargo build --release && python3 benches/alerts.py      (it needs psql)

Two services, with fsync and synchronous commit on, each make 10,000 alerts and 5,000 open tasks from messages. In one
of them SQL then copies those patients with their events, alerts and tasks 99 times, under new ids.
"""

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

os.environ["PROFILE"] = "release"
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/interop"))

from service import Service, running_service  # noqa: E402

ALERTS = 10_000
PATIENTS = 500
COPIES = 99
READS = 200
COPY = f"""
    CREATE FUNCTION pg_temp.copy_of(id uuid, n integer) RETURNS uuid RETURN md5(id || '/' || n)::uuid;
    CREATE TEMPORARY TABLE copies AS SELECT generate_series(1, {COPIES}) AS n;
    INSERT INTO patients (id, organization_id, external_id, demographics, lookup_keys)
        SELECT pg_temp.copy_of(id, n), organization_id, external_id || '/' || n, demographics, ARRAY[]::bigint[]
        FROM copies, patients;
    INSERT INTO events
        (message_id, ordinal, organization_id, source_id, visit_key, in_a_visit, occurred_at, received_at, body)
        SELECT pg_temp.copy_of(message_id, n), ordinal, organization_id, source_id, visit_key, false, occurred_at,
            received_at, body
        FROM copies, events;
    INSERT INTO alerts
        SELECT id + n * {ALERTS}, organization_id, pg_temp.copy_of(patient_id, n), pg_temp.copy_of(message_id, n),
            ordinal, trigger, is_routine, assessment, received_at, created_at
        FROM copies, alerts ORDER BY 1;
    INSERT INTO tasks
        SELECT pg_temp.copy_of(id, n), organization_id, pg_temp.copy_of(patient_id, n), visit_id, status, sort_key,
            assignee_id, discharged_at,
            jsonb_set(body, ARRAY['discharge', 'alert'], to_jsonb((body->'discharge'->'alert')::int + n * {ALERTS}))
                || jsonb_build_object('id', pg_temp.copy_of(id, n), 'patient', pg_temp.copy_of(patient_id, n))
        FROM copies, tasks ORDER BY n;
"""


def sql(service: Service, script: str) -> str:
    command = ["psql", "--host", str(service.folder / "postgres"), "--username", "wardbell", "--dbname", "postgres"]
    return subprocess.check_output([*command, "-XAtq", "--set", "ON_ERROR_STOP=1"], input=script, text=True).strip()


def fill(service: Service) -> None:
    """Each patient comes to an emergency department ten times, a month apart."""
    messages = []
    for number in range(PATIENTS):
        name = "".join(chr(ord("a") + int(digit)) * 2 for digit in f"{number:03}")
        born = f"{1930 + number % 70}-{1 + number % 12:02}-{1 + number % 28:02}"
        person = {"given_name": f"Ma{name}", "family_name": f"Ter{name}", "date_of_birth": born, "gender": "FEMALE"}
        home = {"address_city": "Toledo", "address_state": "OH", "postal_code": "43604"}
        service.follow({"patient_id": str(number)} | person | home)
        for month in range(1, ALERTS // PATIENTS // 2 + 1):
            for trigger, hour in [("A04", 10), ("A03", 14)]:
                messages.append(
                    f"MSH|^~\\&|EHR|GENERAL|||2025{month:02}{1 + number % 28:02}{hour}00||ADT^{trigger}|1|P|2.5.1\r"
                    f"PID|1||{number}||Ter{name}^Ma{name}||{born.replace('-', '')}|F|||^^Toledo^OH^43604\r"
                    f"PV1|1|E|ED^1^A||||||||||||||||{number}-{month}\rDG1|1||R07.9^Chest pain^I10\r"
                )
    began = time.monotonic()
    service.send_batch("".join(messages))
    service.wait_until_processed()
    print(f"{len(messages)} messages, each of which alerts, took {time.monotonic() - began:.0f} s.")


def milliseconds_to_read(service: Service, path: str) -> float:
    began = time.monotonic()
    items = service.call(path)["items"]
    assert len(items) == 100
    return (time.monotonic() - began) * 1000


def main() -> None:
    ratios = []
    with running_service() as few, running_service() as many:
        fill(few)
        fill(many)
        sql(many, COPY)
        for service in (few, many):
            counts = "VACUUM ANALYZE; CHECKPOINT; SELECT count(*), (SELECT count(*) FROM tasks) FROM alerts"
            print("Alerts and tasks:", sql(service, counts).replace("|", " and "))
        for name, paths in {
            "The feed's start": ["/api/v1/alerts"] * 2,
            "The feed's end": [f"/api/v1/alerts?cursor={ALERTS * times - 200}" for times in (1, COPIES + 1)],
            "The worklist": ["/api/v1/tasks"] * 2,
        }.items():
            # In turns, so that whatever else the machine does falls on both alike.
            pairs = [(milliseconds_to_read(few, paths[0]), milliseconds_to_read(many, paths[1])) for _ in range(READS)]
            with_few, with_many = (statistics.median(times) for times in zip(*pairs, strict=True))
            ratios.append(with_many / with_few)
            print(f"{name}: {with_few:.1f} ms, and then {with_many:.1f} ms. The ratio is {ratios[-1]:.2f}.")
    print("The aim is at most 2.")
    sys.exit(max(ratios) > 2)


if __name__ == "__main__":
    main()
