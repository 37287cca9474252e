"""Checks against other people's data, which lies beside the repository and is no part of it."""

import csv
import json
import socket
import sys
import unittest
from pathlib import Path

from service import Receiver, running_service, wardbell

SHARED = Path(__file__).resolve().parents[2] / "shared"
FEED = SHARED / "hl7/feed/simhospital.hl7"


def fields(message: str, segment: str) -> list[str]:
    return next(line for line in message.split("\r") if line.startswith(segment)).split("|")


class SimulatedHospital(unittest.TestCase):
    def test_the_whole_feed_is_accepted_and_alerts_for_the_one_subscribed_patient(self) -> None:
        messages = [text + "\r" for text in FEED.read_bytes().decode().strip().split("\n\n")]
        admits = [message for message in messages if fields(message, "MSH")[8].startswith("ADT^A01")]
        pid = fields(admits[0], "PID")
        (family, given, *_), born = pid[5].split("^"), pid[7]
        expected = [message for message in admits if fields(message, "PID")[3] == pid[3]]
        with running_service() as service, Receiver() as receiver:
            service.follow(
                {
                    "patient_id": "followed",
                    "given_name": given,
                    "family_name": family,
                    "date_of_birth": f"{born[:4]}-{born[4:6]}-{born[6:8]}",
                    "gender": {"M": "MALE", "F": "FEMALE"}[pid[8]],
                    "address_city": "Toledo",
                    "address_state": "OH",
                    "postal_code": "43604",
                }
            )
            callback = service.call("/v1/notifications", {"notification_type": "hl7v2", "callback_url": receiver.url})
            self.assertIn("1013 sent: 1013 accepted, 0 refused", service.run("send", FEED))
            service.wait_until_processed()
            self.assertEqual(service.call("/api/v1/messages?status=processed")["total"], 1013)
            self.assertEqual(len(service.call(f"/v1/{callback['name']}/deliveries")["deliveries"]), len(expected))
            fetched = [service.hl7(json.loads(receiver.next()[1])["data"]["message_id"]) for _ in expected]
            self.assertEqual(fetched, expected)


class Corpus(unittest.TestCase):
    def setUp(self) -> None:
        self.expected = [json.loads(line) for line in (SHARED / "hl7/expected.jsonl").read_text("utf-8").splitlines()]
        self.files = [SHARED / "hl7" / name for name in dict.fromkeys(line["file"] for line in self.expected)]
        self.assertEqual(len(self.expected), 150)

    def test_every_message_reads_as_expected(self) -> None:
        read = [json.loads(line) for line in wardbell("inspect", *self.files).splitlines()]
        for ours, theirs in zip(read, self.expected, strict=True):
            names = theirs.keys() - {"file", "note"}
            self.assertEqual({name: ours[name] for name in names}, {name: theirs[name] for name in names}, ours["file"])

    def test_every_file_is_acknowledged_over_mllp_just_as_it_is(self) -> None:
        with running_service() as service:
            self.assertIn("150 sent: 150 accepted", service.run("send", *self.files))
            host, port = service.mllp.split(":")
            with socket.create_connection((host, int(port))) as connection:
                for file in self.files:
                    connection.sendall(b"\x0b" + file.read_bytes().strip(b"\x0b\x1c\r") + b"\x1c\r")
                connection.shutdown(socket.SHUT_WR)
                answers = connection.makefile("rb").read()
        codes = [line[4:6] for line in answers.split(b"\r") if line.startswith(b"MSA")]
        self.assertEqual((len(codes), set(codes) - {b"AA", b"CA"}), (150, set()))


def table(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def outcomes(name: str) -> list[dict[str, str]]:
    folder = SHARED / "matching" / name
    return list(csv.DictReader(wardbell("match", folder / "roster.csv", folder / "probes.csv").splitlines()))


class Matching(unittest.TestCase):
    def measure(self, name: str) -> tuple[float, int]:
        pairs = list(zip(table(SHARED / "matching" / name / "probes.csv"), outcomes(name), strict=True))
        answers = [probe["truth"] == ours["patient_id"] for probe, ours in pairs if ours["outcome"] == "match"]
        known = sum(bool(probe["truth"]) for probe, _ in pairs)
        reviews = sum(ours["outcome"] == "review" for _, ours in pairs) / len(pairs)
        recall, false = answers.count(True) / known, answers.count(False)
        print(f"\n{name}: recall {recall:.3f} ({answers.count(True)} of {known}), {false} false, {reviews:.1%} review")
        return recall, false

    def test_recall_and_false_matches(self) -> None:
        for name, least_recall, most_false in [
            ("households", 0.94, 2),
            ("febrl4", 0.96, 1),
            ("hard-cases", 27 / 29, 0),
        ]:
            recall, false = self.measure(name)
            self.assertGreaterEqual(recall, least_recall, name)
            self.assertLessEqual(false, most_false, name)
        # Its labels are a linking policy, and not identity, so it is reported and sets no bar.
        self.measure("cdc")

    def test_the_service_alerts_for_just_what_the_command_matches(self) -> None:
        folder = SHARED / "matching/hard-cases"
        probes = table(folder / "probes.csv")
        template = (
            "MSH|^~\\&|EHR|ALDER|||202605111620||ADT^A01|{probe_id}|P|2.5.1\rPID|1||{probe_id}||{family_name}^{given_name}"
            "||{date_of_birth}|{gender}|||{address_line}^^{address_city}^{address_state}^{postal_code}||{telephone}"
            "||||||{ssn}\r"
        )
        with running_service() as service:
            service.run("import", folder / "roster.csv")
            service.send_batch("".join(template.format(**probe) for probe in probes))
            service.wait_until_processed()
            details = [
                service.call(f"/api/v1/messages/{one['id']}") for one in service.call("/api/v1/messages")["items"]
            ]
        alerted = {(one["control_id"], one["matches"][0]["patient_id"]) for one in details if one["alerts"]}
        matched = {(one["probe_id"], one["patient_id"]) for one in outcomes("hard-cases") if one["outcome"] == "match"}
        self.assertEqual(alerted, matched)


if __name__ == "__main__":
    if not SHARED.is_dir():
        sys.exit(f"{SHARED} is missing, and these checks need it.")
    unittest.main()
