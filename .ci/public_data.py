"""Checks against other people's data, which lies beside the repository and is no part of it."""

import json
import sys
import unittest
from pathlib import Path

from service import Receiver, running_service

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


if __name__ == "__main__":
    if not SHARED.is_dir():
        sys.exit(f"{SHARED} is missing, and these checks need it.")
    unittest.main()
