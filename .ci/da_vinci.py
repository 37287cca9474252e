"""Checks against the Da Vinci guide's examples and an offline validator, which lie beside the repository."""

import json
import shutil
import subprocess
import tempfile
import unittest
import urllib.request
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from public_data import SHARED
from service import MARISOL, TARGET, Receiver, Service, adt, running_service, wardbell

EXAMPLES = SHARED / "fhir/davinci/examples"
VALIDATOR = TARGET / "fhir/validate"


def setUpModule() -> None:
    shutil.rmtree(VALIDATOR.parent, ignore_errors=True)
    shutil.copytree(SHARED / "fhir", VALIDATOR.parent, copy_function=shutil.copyfile)
    subprocess.run(["chmod", "-R", "u+w", VALIDATOR.parent], check=True)
    subprocess.run("npm ci --ignore-scripts --no-audit --no-fund --silent".split(), cwd=VALIDATOR, check=True)


def notify(service: Service, token: str, example: Path) -> Any:
    headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/fhir+json"}
    with service.opener.open(
        urllib.request.Request(f"{service.url}/fhir/$process-message", example.read_bytes(), headers)
    ) as reply:
        return json.load(reply)


class DaVinci(unittest.TestCase):
    def assert_valid(self, resources: Sequence[object], *flags: str) -> None:
        with tempfile.TemporaryDirectory() as folder:
            files = [Path(folder) / f"{number}.json" for number in range(len(resources))]
            for file, resource in zip(files, resources, strict=True):
                file.write_text(json.dumps(resource))
            run = subprocess.run(
                ["node", "validate.mjs", "--strict", *flags, *files], cwd=VALIDATOR, text=True, capture_output=True
            )
        lines = run.stdout.splitlines()
        faults = [line for line in lines if not line.startswith("valid ")]
        self.assertEqual((run.returncode, faults, len(lines)), (0, [], len(resources)), "\n".join(faults) + run.stderr)

    def test_the_six_examples_mean_the_right_events_and_are_forwarded_validly(self) -> None:
        examples = sorted(EXAMPLES.glob("*.json"))
        admit = ("A04", "2018-10-22T04:22:15Z")
        expected = [admit] * 4 + [("A03", "2018-10-24T05:22:15Z"), ("A06", "2020-08-17T18:57:26.887078Z")]
        person = next(
            one["resource"] for one in json.loads(examples[0].read_text())["entry"] if "birthDate" in one["resource"]
        )
        name, home = person["name"][0], person["address"][0]
        with running_service() as service, Receiver() as receiver:
            service.follow(
                {
                    "patient_id": "followed",
                    "given_name": name["given"][0],
                    "family_name": name["family"],
                    "date_of_birth": person["birthDate"],
                    "gender": person["gender"].upper(),
                    "address_city": home["city"],
                    "address_state": home["state"],
                    "postal_code": home["postalCode"],
                }
            )
            for omit in ([], ["Coverage", "Condition"]):
                service.call("/api/v1/destinations", {"kind": "fhir", "url": receiver.url, "omit": omit})
            token, replies = service.create("sources", name="Examples")["token"], []
            for example, meaning in zip(examples, expected, strict=True):
                replies.append(notify(service, token, example))
                self.assertEqual([issue["severity"] for issue in replies[-1]["issue"]], ["information"], example.name)
                service.wait_until_processed()
                [event] = service.call(f"/api/v1/messages/{service.call('/api/v1/messages')['items'][0]['id']}")[
                    "events"
                ]
                self.assertEqual((event["trigger"], event["occurred_at"]), meaning, example.name)
            forwarded = [json.loads(receiver.next()[1]) for _ in range(2 * len(examples))]
            searches = [service.call(f"/fhir/{kind}") for kind in ("Encounter", "Patient", "Condition", "Coverage")]
            self.assert_valid(replies + forwarded + searches)
            token = service.create("sources", name="Java", fhir_reply="message")["token"]
            self.assert_valid([notify(service, token, examples[0])], "--plain")

    def test_the_five_scenarios_and_the_corrections_are_valid(self) -> None:
        more = "DG1|1||I50.9^Heart failure^I10\rIN1|1||42|Lakeshore Mutual" + "|" * 32 + "S-1\r"
        stay = ["A04 E", "A01 I", "A02 I", "A12 I", "A07 V", "A06 I", "A03 I", "A13 I", "A11 I"]
        steps = [(*step.split(), "V1") for step in stay]
        steps += [(trigger, kind, f"V{kind}") for kind in "EIVSO" for trigger in ("A01", "A03")]
        with running_service() as service, Receiver() as single, Receiver() as batched:
            service.follow(MARISOL)
            eager = {"kind": "fhir", "bed_moves": True, "corrections": True}
            service.call("/api/v1/destinations", eager | {"url": single.url})
            service.call(
                "/api/v1/destinations", eager | {"url": batched.url, "event_codes": "detailed", "batch_size": 50}
            )
            service.send_batch(
                "".join(adt(trigger, kind, hour, visit) + more for hour, (trigger, kind, visit) in enumerate(steps))
            )
            bundles = [json.loads(single.next()[1]) for _ in steps]
            self.assert_valid([*bundles, json.loads(batched.next()[1]), service.call("/fhir/metadata")])

    def test_every_message_in_the_corpus_that_gives_a_bundle_gives_a_valid_one(self) -> None:
        expected = [json.loads(line) for line in (SHARED / "hl7/expected.jsonl").read_text("utf-8").splitlines()]
        files = [SHARED / "hl7" / name for name in dict.fromkeys(line["file"] for line in expected)]
        bundles = [json.loads(line)["bundle"] for line in wardbell("inspect", "--fhir", *files).splitlines()]
        notifying = {"A01", "A02", "A03", "A04", "A06", "A07", "A11", "A12", "A13"}
        for line, bundle in zip(expected, bundles, strict=True):
            if line["identifiers"] or line["family"]:
                self.assertEqual(bundle is not None, line["trigger"] in notifying, line["file"])
        self.assert_valid([bundle for bundle in bundles if bundle])
        with running_service() as service:
            service.run("send", *files)
            service.wait_until_processed()
            kinds = [
                one["type"] for one in service.call("/fhir/metadata")["rest"][0]["resource"] if "interaction" in one
            ]
            self.assert_valid([service.call(f"/fhir/{kind}?_count=1000") for kind in kinds])


if __name__ == "__main__":
    unittest.main()
