"""Kafka, with a broker and a client that we did not write."""

import json
import ssl
import unittest
import urllib.error

import trustme
from cloudevents.core.formats.json import JSONFormat
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic
from peers import free_port, tansu, tls_in_front_of
from service import MARISOL, adt, eventually, running_service

RUNS = "/api/v1/facilities/ALDER/census-runs"


def lists(*patients):
    return {"patientLists": [{"listType": "Admit", "timeFrame": "LessThan24Hours", "patientIds": patients}]}


class Kafka(unittest.TestCase):
    def setUp(self):
        self.port = free_port()
        self.client = {"bootstrap.servers": f"127.0.0.1:{self.port}"}

    def start(self, settings=None, **environment):
        self.service = self.enterContext(running_service(**environment))
        self.cluster = f"/admin/v1/organizations/{self.service.credentials['organization_id']}/kafka"
        self.service.call(self.cluster, self.client | (settings or {}), "PUT")

    def start_broker(self, *topics):
        self.enterContext(tansu(self.port))
        admin = AdminClient(self.client)
        for made in admin.create_topics([NewTopic(topic, 3, 1) for topic in topics]).values() if topics else ():
            made.result()

    def produce(self, topic, *values, key="ALDER"):
        producer = Producer(self.client)
        for value in values:
            producer.produce(topic, value if isinstance(value, str) else json.dumps(value), key)
        self.assertEqual(producer.flush(60), 0)

    def records(self, topic, count):
        """The first ones, each as its key, headers and value."""
        consumer, found = Consumer(self.client | {"group.id": "tests", "enable.auto.commit": False}), []
        self.enterContext(consumer)
        partitions = eventually(f"the topic {topic}", lambda: consumer.list_topics().topics.get(topic)).partitions
        consumer.assign([TopicPartition(topic, number, OFFSET_BEGINNING) for number in partitions])

        def enough():
            found.extend(one for one in consumer.consume(count - len(found), 0.2) if not one.error())
            return len(found) == count

        eventually(f"{count} records on {topic}", enough)
        return [
            (one.key().decode(), {name: text.decode() for name, text in one.headers()}, one.value()) for one in found
        ]

    def values(self, topic, count):
        return [json.loads(value) for _, _, value in self.records(topic, count)]

    def test_a_run_is_asked_for_and_answered_over_links_topics(self):
        self.start_broker("patient-lists-acquired")
        self.start()
        self.service.call("/census/config", {"facilityId": "ALDER", "scheduledTrigger": "* * * * * ?"})
        [(key, headers, scheduled)] = self.records("patient-census-scheduled", 1)
        self.assertEqual((key, list(json.loads(scheduled))), ("ALDER", ["facilityId", "scheduledTime"]))
        self.assertEqual(
            self.values("data-acquisition-requested", 1)[0]["reportTrackingId"], headers["X-Correlation-Id"]
        )
        self.service.call("/census/config/ALDER", {"scheduledTrigger": "* * * * * ?", "enabled": False}, "PUT")
        made, paused = self.values("audit-events", 2)
        self.assertEqual([made["action"], paused["action"]], ["Create", "Update"])
        change = {"propertyName": "enabled", "initialPropertyValue": "true", "newPropertyValue": "false"}
        self.assertEqual(paused["propertyChanges"], [change])

        waiting = self.service.call(RUNS)["items"][0]
        older_form = [{"ListType": 0, "TimeFrame": 0, "PatientIds": ["b"]}]
        self.produce(
            "patient-lists-acquired", "{", {"patientLists": []}, lists("a") | {"reportTrackingId": "r1"}, older_form
        )
        self.produce("patient-lists-acquired", lists("x"), key="BIRCH")
        self.assertEqual(self.service.finished(waiting)["admitted"], 1)
        first, *others = self.records("patient-events", 3)
        admit = {"facilityId": "ALDER", "patientId": "a", "eventType": "Admit", "reportTrackingId": "r1"}
        self.assertEqual(json.loads(first[2]), admit)
        told = sorted((json.loads(value)["patientId"], json.loads(value)["eventType"]) for _, _, value in others)
        self.assertEqual(told, [("a", "Discharge"), ("b", "Admit")])
        visit = self.service.call(f"/api/v1/visits/{first[1]['X-Correlation-Id']}")
        self.assertEqual(visit["state"], "discharged")

        refused = {value: headers for _, headers, value in self.records("patient-lists-acquired-Error", 3)}
        self.assertIn("JSON", refused[b"{"]["X-Exception-Message"])
        said = {"Message": "the facility has no census configuration", "Service": "Census", "Facility-Id": "BIRCH"}
        self.assertEqual(refused[json.dumps(lists("x")).encode()], {f"X-Exception-{name}": said[name] for name in said})

    def test_nothing_is_lost_while_the_broker_is_away(self):
        self.start({"topic_style": "link"})
        self.service.follow(MARISOL)
        self.service.call("/api/v1/destinations", {"kind": "kafka", "topic": "alerts"})
        self.service.send_batch(adt("A01", "I", 8) + adt("A03", "I", 9))
        self.service.wait_until_processed()
        self.assertEqual(self.service.finished(self.service.call(RUNS, lists("a")))["status"], "done")
        self.assertIn("refused", eventually("a failure", lambda: self.service.call(self.cluster)["last_error"]))

        self.start_broker()
        events = self.values("PatientEvent", 3)
        self.assertEqual([one["EventType"] for one in events], ["Admit", "Discharge", "Admit"])
        self.assertEqual(events[2], {"FacilityId": "ALDER", "PatientId": "a", "EventType": "Admit"})
        for (key, _, value), trigger in zip(self.records("alerts", 2), ["A01", "A03"], strict=True):
            alert = JSONFormat().read(None, value).get_data()
            self.assertEqual(alert["particle_patient_id"], key)
            self.assertIn(f"ADT^{trigger}", self.service.hl7(alert["message_id"]))

    def test_a_consumer_that_is_killed_loses_and_doubles_nothing(self):
        self.start_broker("adt")
        self.start(WARDBELL_ROLE="api")
        self.service.create("sources", name="Alder Creek", kafka_topic="adt")
        admissions = [adt("A01", "I", 8, f"V{number}").replace("|C8|", f"|C{number}|") for number in range(3000)]
        self.produce("adt", "not a message", *admissions)

        def stored():
            return self.service.call("/api/v1/messages")["total"]

        with self.service.another_worker() as worker:
            eventually("the first records", stored)
            worker.kill()
        self.assertLess(stored(), len(admissions))
        with self.service.another_worker():
            [(_, headers, value)] = self.records("adt-Error", 1)
            self.assertEqual((value, "MSH" in headers["X-Exception-Message"]), (b"not a message", True))
            eventually("the rest", lambda: stored() >= len(admissions))
            self.service.wait_until_processed()
        events = self.service.call("/api/census/patient-events?facilityId=ALDER")["totalCount"]
        self.assertEqual([stored(), events, self.service.call("/api/v1/census")["total"]], [len(admissions)] * 3)

    def test_records_go_over_tls_with_a_client_certificate(self):
        authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        authority.issue_cert("127.0.0.1").configure_cert(tls)
        authority.configure_trust(tls)
        tls.verify_mode, ours = ssl.CERT_REQUIRED, authority.issue_cert("census.example")
        front = self.enterContext(tls_in_front_of(self.port, tls))
        self.enterContext(tansu(self.port, front))
        files = {"ca": authority.cert_pem, "certificate": ours.cert_chain_pems[0], "key": ours.private_key_pem}
        self.client = {"bootstrap.servers": f"127.0.0.1:{front}", "security.protocol": "ssl"}
        self.client |= {f"ssl.{name}.pem": file.bytes().decode() for name, file in files.items()}
        self.start()
        self.service.call(RUNS, lists("a"))
        self.assertEqual(self.values("patient-events", 1)[0]["patientId"], "a")

    def test_settings_are_checked_and_their_secrets_kept(self):
        login = {"security.protocol": "sasl_plaintext", "sasl.username": "census", "sasl.password": "hush-hush"}
        self.start(login | {"topics": {"PatientEvent": "census.patients"}})
        shown = self.service.call(self.cluster)
        self.assertEqual(shown["topics"]["PatientEvent"], "census.patients")
        self.assertEqual((shown["settings"]["group.id"], "hush" in str(shown)), ("census-service", False))
        for bad in [{"plugin.library.paths": "x"}, {"sasl.username": "census"}, {"topics": {"PatientEvent": "a b"}}]:
            with self.assertRaises(urllib.error.HTTPError) as refusal:
                self.service.call(self.cluster, self.client | bad, "PUT")
            self.assertEqual(json.load(refusal.exception)["errors"][0]["field"], next(iter(bad)))
