"""The census from an EHR that we did not write."""

import unittest

from cryptography.hazmat.primitives.asymmetric import rsa
from peers import sekmet
from service import eventually, running_service
from smart import HTTP, ask_for_token, authorization, public_pem, published_keys

FACILITY = "/api/v1/facilities/ALDER"


class Link(unittest.TestCase):
    def setUp(self):
        self.service = self.enterContext(running_service(WARDBELL_ROLE="api"))
        key = rsa.generate_private_key(65537, 2048)
        self.base = self.enterContext(sekmet(published_keys(self.service) | {"clerk": public_pem(key.public_key())}))
        self.clerk = authorization(ask_for_token(self.base, "clerk", key, "RS384", "system/*.*"))
        for name in "abc":
            self.put("Patient", name, name=[{"family": name}], birthDate="1970-01-01")

    def put(self, kind, identifier, **fields):
        resource = {"resourceType": kind, "id": identifier} | fields
        HTTP.put(f"{self.base}/{kind}/{identifier}", json=resource, headers=self.clerk).raise_for_status()

    def put_list(self, name, patients):
        entries = {"entry": [{"item": {"reference": f"Patient/{one}"}} for one in patients]} if patients else {}
        self.put("List", name, status="current", mode="snapshot", **entries)

    def put_group(self, patients):
        members = [{"entity": {"reference": f"Patient/{one}"}} for one in patients]
        self.put("Group", "house", type="person", actual=True, member=members)

    def take_census_by(self, **source):
        auth = {"type": "smart", "client_id": "RS384"}
        self.service.call(f"{FACILITY}/census-source", {"url": self.base, "auth": auth} | source, "PUT")

    def stays(self):
        records = self.service.call("/api/census/patient-encounters/current?facilityId=ALDER")["records"]
        return sorted((one["patientIdentifiers"][0]["identifier"], one["encounterStatus"]) for one in records)

    def test_a_schedule_reads_the_lists(self):
        self.put_list("in", "ab")
        self.put_list("out", "")
        lists = [{"list_id": "in", "list_type": "Admit"}, {"list_id": "out", "list_type": "Discharge"}]
        self.take_census_by(method="list", lists=lists, read_patients=True)
        self.service.call("/census/config", {"facilityId": "ALDER", "scheduledTrigger": "* * * * * ?"})
        with self.service.another_worker(), self.service.another_worker():
            self.assertEqual(eventually("the first run", self.stays), [("a", "in-progress"), ("b", "in-progress")])
            self.put_list("out", "a")
            eventually("the discharge", lambda: ("a", "finished") in self.stays())
            self.put_list("in", "ac")
            eventually("the admission", lambda: len(self.stays()) > 2)
        self.assertEqual(self.stays(), [("a", "finished"), ("b", "finished"), ("c", "in-progress")])

    def test_an_export_outlives_its_worker(self):
        self.put_group("ab")
        self.take_census_by(
            method="bulk", group_id="house", auth={"type": "smart", "client_id": "ES384", "alg": "ES384"}
        )
        with self.service.another_worker() as worker:
            first = self.service.finished(self.service.call(f"{FACILITY}/census-runs", {}))
            self.assertEqual((first["status"], first["reason"], first["admitted"]), ("done", None, 2))
            self.put_group("bc")
            second = self.service.call(f"{FACILITY}/census-runs", {})
            eventually("the start", lambda: self.service.call(f"{FACILITY}/census-runs/{second['id']}")["started_at"])
            worker.kill()
        self.assertEqual(self.service.call(f"{FACILITY}/census-runs/{second['id']}")["status"], "running")
        with self.service.another_worker():
            self.assertEqual(self.service.finished(second)["status"], "done")
        self.assertEqual(self.stays(), [("a", "finished"), ("b", "in-progress"), ("c", "in-progress")])
