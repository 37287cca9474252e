"""Libraries that we did not write send the messages, and verify and parse what arrives."""

import ssl
import unittest

import hl7
import trustme
from cloudevents.core.bindings.http import HTTPMessage, from_http_event
from hl7.client import MLLPClient
from service import Receiver, eventually, running_service
from standardwebhooks import Webhook, WebhookVerificationError

PATIENT = {
    "patient_id": "m-1",
    "given_name": "José",
    "family_name": "Núñez-O'Hara",
    "date_of_birth": "1949-11-02",
    "gender": "MALE",
    "address_city": "Toledo",
    "address_state": "OH",
    "postal_code": "43604",
}
ADMIT = (
    "MSH|^~\\&|EHR|ALDER|WARDBELL|HUB|20260511162031||ADT^A01^ADT_A01|84120|P|2.5.1\r"
    "EVN|A01|20260511162031\r"
    "PID|1||0048213^^^ALDER^MR||NÚÑEZ-O'HARA^JOSÉ||19491102|M|||^^TOLEDO^OH^43604\r"
    "PV1|1|I|4W^412^A\r"
)


def certified_by(authority):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    return context


class OtherPeoplesCode(unittest.TestCase):
    def setUp(self):
        self.authority = trustme.CA()
        trusted = self.enterContext(self.authority.cert_pem.tempfile())
        self.service = self.enterContext(running_service(SSL_CERT_FILE=trusted))
        self.service.follow(PATIENT)

    def register(self, tls=None, **settings):
        receiver = self.enterContext(Receiver(tls))
        body = {"notification_type": "hl7v2", "callback_url": receiver.url} | settings
        return receiver, self.service.call("/v1/notifications", body)

    def send(self, message):
        host, port = self.service.mllp.split(":")
        with MLLPClient(host, int(port)) as client:
            return hl7.parse(client.send_message(hl7.parse(message)).strip(b"\x0b\x1c\r"))

    def test_all_three_event_types_verify_and_parse(self):
        callbacks = {
            "v1.hl7v2": self.register(),
            "v2.hl7v2": self.register(event_version="v2"),
            "v2.transitionalerts": self.register(notification_type="transitionalerts"),
        }
        ack = self.send(ADMIT)
        self.assertEqual([ack["MSA.F1"], ack["MSA.F2"], ack["MSH.F9.R1.C2"]], ["AA", "84120", "A01"])
        for kind, (receiver, registered) in callbacks.items():
            headers, body = receiver.next()
            verifier = Webhook(registered["webhook_secret"])
            verifier.verify(body, headers)
            self.assertRaises(WebhookVerificationError, verifier.verify, body + b" ", headers)
            event = from_http_event(HTTPMessage(headers, body))
            self.assertEqual(event.get_type(), f"com.particlehealth.api.{kind}")
            self.assertEqual(event.get_data()["external_patient_id"], "m-1")
            if "hl7v2" in kind:
                self.assertEqual(self.service.hl7(event.get_data()["message_id"]), ADMIT)

    def test_a_sample_parses_and_verifies_with_either_key_during_a_rotation(self):
        receiver, old = self.register()
        new = self.service.call(f"/v1/{old['name']}/signaturekeys/rotate", {})
        trigger = {"patient_id": "m-1", "event_type": "A04", "callback_url": receiver.url}
        message = hl7.parse(self.service.hl7(self.service.call("/hl7v2/notification/test", trigger)["message_id"]))
        self.assertEqual([message["PID.F5.R1.C1"], message["EVN.F4"]], ["Núñez-O'Hara", "CREATE_PRESENTED"])
        headers, body = receiver.next()
        for key in (old, new):
            self.assertEqual(Webhook(key["webhook_secret"]).verify(body, headers)["data"]["patient_id"], "m-1")

    def test_https_reaches_only_a_callback_whose_certificate_is_trusted(self):
        trusted, registered = self.register(certified_by(self.authority))
        impostor, its_registration = self.register(certified_by(trustme.CA()))
        self.send(ADMIT)
        headers, body = trusted.next()
        Webhook(registered["webhook_secret"]).verify(body, headers)
        log = f"/v1/{its_registration['name']}/deliveries"
        attempts = eventually("an attempt", lambda: self.service.call(log)["deliveries"][0]["attempts"])
        self.assertIn("certificate", attempts[0]["error"])
        self.assertTrue(impostor.webhooks.empty())
