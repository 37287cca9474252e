"""FHIR with a server, a client and a JWT library that we did not write."""

import ssl
import time
import unittest
from datetime import UTC, datetime, timedelta

import jwt
import trustme
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from fhir.resources.R4B.capabilitystatement import CapabilityStatement
from fhirpy import SyncFHIRClient
from peers import sekmet
from service import MARISOL, Receiver, adt, eventually, running_service
from smart import HTTP, ask_for_token, authorization, private_pem, public_pem, published_keys


def settled(service, destination, count):
    def look():
        items = service.call(f"/api/v1/destinations/{destination['id']}/deliveries")["items"]
        return len(items) == count and all(one["attempts"] for one in items) and items

    return [(one["status"], one["attempts"][0]["error"]) for one in eventually("attempts", look)]


class Fhir(unittest.TestCase):
    def setUp(self):
        self.service = self.enterContext(running_service())
        self.service.follow(MARISOL)
        self.base = f"{self.service.url}/fhir"

    def test_sekmet_takes_our_notifications_under_smart(self):
        own = rsa.generate_private_key(65537, 2048)
        keys = published_keys(self.service) | {"RS256": public_pem(own.public_key())}
        with sekmet(keys) as base:

            def destination(auth, **more):
                body = {"kind": "fhir", "url": base, "auth": {"type": "smart"} | auth}
                return self.service.call("/api/v1/destinations", body | more)

            good = [
                destination({"client_id": "RS384"}),
                destination({"client_id": "ES384", "alg": "ES384"}, event_codes="detailed"),
                destination({"client_id": "RS256", "alg": "RS256", "private_key": private_pem(own)}, batch_size=10),
            ]
            unknown = destination({"client_id": "nobody"})
            self.service.send_batch(adt("A04", "E", 8) + adt("A06", "I", 9) + adt("A03", "I", 10))
            for one in good:
                self.assertEqual(settled(self.service, one, 3), [("succeeded", None)] * 3)
            refusal = ("failed", "the token endpoint answered 401 with invalid_client")
            self.assertEqual(settled(self.service, unknown, 3), [refusal] * 3)

    def test_fhirpy_reads_and_pages_an_encounter_search(self):
        self.service.send_batch("".join(adt("A01", "I", hour, f"V{hour}") for hour in range(7)))
        self.service.wait_until_processed()
        client = SyncFHIRClient(self.base, authorization=self.service.headers["Authorization"])
        patient = client.resources("Patient").search(identifier="0048213").get()
        search = client.resources("Encounter").search(patient=patient.to_reference(), date__ge="2026-03-02").limit(3)
        self.assertEqual((len(search.fetch()), search.count()), (3, 7))
        encounters = search.fetch_all()
        self.assertEqual([one.identifier[0].value for one in encounters], [f"V{hour}" for hour in range(7)])
        self.assertEqual(encounters[0].location[0].location.to_resource().name, "4W 412 A")
        statement = CapabilityStatement.model_validate(HTTP.get(f"{self.base}/metadata").json())
        self.assertIn("process-message", [operation.name for operation in statement.rest[0].operation])

    def test_our_token_endpoint_grants_what_is_signed_and_scoped_and_nothing_else(self):
        key, other = ec.generate_private_key(ec.SECP384R1()), ec.generate_private_key(ec.SECP384R1())
        jwks = {"keys": [jwt.algorithms.ECAlgorithm.to_jwk(key.public_key(), as_dict=True) | {"kid": "one"}]}
        client = self.service.create("clients", role="integrator", jwks=jwks)["id"]
        source = self.service.create("sources", name="Birch", jwks=jwks)["id"]

        def ask(who=client, signer=key, algorithm="ES384", scope="system/Patient.rs", **changes):
            return ask_for_token(self.base, who, signer, algorithm, scope, **changes)

        granted = ask(jti="once")
        self.assertEqual((granted.json()["expires_in"], granted.json()["scope"]), (300, "system/Patient.rs"))
        for refused in [
            ask(jti="once"),
            ask(aud="https://example.org/token"),
            ask(sub=source),
            ask(exp=int(time.time()) - 5),
            ask(exp=int(time.time()) + 3600),
            ask(signer=other),
            ask(signer=None, algorithm="none"),
            ask(signer="a" * 48, algorithm="HS384"),
        ]:
            self.assertEqual((refused.status_code, refused.json()["error"]), (401, "invalid_client"))
        self.assertEqual(ask(scope="launch").json()["error"], "invalid_scope")

        def status(path, token):
            return HTTP.get(self.service.url + path, headers=authorization(token)).status_code

        paths = ["/fhir/Patient", "/fhir/Encounter", "/fhir/$export", "/api/v1/patients"]
        self.assertEqual([status(path, granted) for path in paths], [200, 403, 403, 401])
        for scope, expected in [("system/Bundle.c", 400), ("system/*.write", 400), ("system/*.read", 403)]:
            sent = HTTP.post(f"{self.base}/$process-message", json={}, headers=authorization(ask(source, scope=scope)))
            self.assertEqual(sent.status_code, expected, scope)
        self.service.set_clock(datetime.now(UTC) + timedelta(seconds=302))
        self.assertEqual(status("/fhir/Patient", granted), 401)

    def test_a_recipient_may_demand_our_certificate(self):
        authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        authority.issue_cert("127.0.0.1").configure_cert(tls)
        authority.configure_trust(tls)
        tls.verify_mode, ours = ssl.CERT_REQUIRED, authority.issue_cert("wardbell.example.org")
        auth = {
            "type": "basic",
            "username": "a",
            "password": "b",
            "ca_certificate": authority.cert_pem.bytes().decode(),
        }
        identity = {
            "client_certificate": ours.cert_chain_pems[0].bytes().decode(),
            "client_key": ours.private_key_pem.bytes().decode(),
        }
        with Receiver(tls) as receiver:
            made = [
                self.service.call("/api/v1/destinations", {"kind": "fhir", "url": receiver.url, "auth": one})
                for one in (auth | identity, auth)
            ]
            self.service.send_batch(adt("A01", "I", 8))
            self.assertEqual([settled(self.service, one, 1)[0][0] for one in made], ["succeeded", "pending"])
            self.assertEqual(receiver.next()[0]["Authorization"], "Basic YTpi")
