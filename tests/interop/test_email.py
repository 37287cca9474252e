"""Mail reaches an SMTP server that we did not write."""

import email.policy
import logging
import re
import socket
import ssl
import unittest
from datetime import UTC, datetime, timedelta

import trustme
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from service import Receiver, eventually, running_service

logging.getLogger("mail.log").setLevel(logging.CRITICAL)

PATIENT = {
    "patient_id": "member-7731",
    "given_name": "Marisol",
    "family_name": "Tervane",
    "date_of_birth": "1961-04-23",
    "gender": "FEMALE",
    "address_city": "Toledo",
    "address_state": "OH",
    "postal_code": "43604",
}
DETAILS = re.compile("marisol|tervane|member-7731|1961|toledo|0048213|alder|heart|I50|oncology", re.IGNORECASE)
MONDAY = datetime(2026, 3, 2, 12, tzinfo=UTC)


def adt(trigger, minute):
    return (
        f"MSH|^~\\&|EHR|ALDER|||202603021{minute:03}||ADT^{trigger}|C{minute}|P|2.5.1\r"
        "PID|1||0048213^^^ALDER^MR||TERVANE^MARISOL||19610423|F|||^^TOLEDO^OH^43604\r"
        "PV1|1|I|ONCOLOGY^412^A\rDG1|1||I50.9^Heart failure^I10\r"
    )


class Email(unittest.TestCase):
    def setUp(self):
        self.mail, self.logins = [], []
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]

    async def handle_DATA(self, server, session, envelope):
        self.mail.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    def start_smtp(self, **options):
        server = Controller(self, hostname="127.0.0.1", port=self.port, **options)
        server.start()
        self.addCleanup(server.stop)

    def start_wardbell(self, url="smtp://127.0.0.1:{}", **environment):
        settings = {"WARDBELL_SMTP_URL": url.format(self.port), "WARDBELL_PUBLIC_URL": "https://adt.example.org"}
        self.service = self.enterContext(running_service(**settings, **environment))
        self.service.set_clock(MONDAY)
        self.service.follow(PATIENT)

    def mailbox(self, **settings):
        made = self.service.call("/api/v1/destinations", {"kind": "email", "address": "team@example.org"} | settings)
        return lambda: self.service.call(f"/api/v1/destinations/{made['id']}/deliveries")["items"]

    def received(self, count):
        eventually("mail", lambda: len(self.mail) >= count)
        for mail in self.mail:
            parts = [mail.get_body([kind]).get_content() for kind in ("plain", "html")]
            self.assertIsNone(DETAILS.search(" ".join([mail["Subject"], *parts])))
            self.assertTrue(all("https://adt.example.org/console/" in part for part in parts))
        return [mail["Subject"] for mail in self.mail]

    def test_an_alert_is_retried_until_the_server_is_up_and_names_no_patient(self):
        self.start_wardbell()
        log = self.mailbox(filters={"events": ["A03"]})
        self.service.send_batch(adt("A01", 0) + adt("A03", 1))
        attempts = eventually("an attempt", lambda: log() and log()[0]["attempts"])
        self.assertEqual(attempts[0]["error"], "the SMTP server could not be reached")
        self.start_smtp()
        self.service.set_clock(MONDAY + timedelta(minutes=10))
        self.assertEqual(self.received(1), ["Patient alert: discharge"])
        (delivery,) = log()
        headers = [self.mail[0][name] for name in ("To", "Message-ID")]
        self.assertEqual(headers, ["team@example.org", f"<{delivery['event_id']}@adt.example.org>"])

    def test_a_digest_goes_out_once_a_day_with_two_workers(self):
        self.start_smtp()
        self.start_wardbell()
        self.enterContext(self.service.another_worker())
        log = self.mailbox(digest=True, meaningful_only=True)
        for day, triggers in enumerate([["A01", "A08", "A03"], ["A13"], [], ["A03"]], start=1):
            if triggers:
                self.service.send_batch("".join(adt(trigger, day * 10 + n) for n, trigger in enumerate(triggers)))
                self.service.wait_until_processed()
            before = len(self.mail)
            self.service.set_clock(MONDAY + timedelta(days=day, hours=-5, seconds=5))
            if triggers:
                self.received(before + 1)
            else:
                self.wait_for_the_chores_of(MONDAY + timedelta(days=day - 1))
        self.assertEqual(self.received(3), [f"Daily digest: {count}" for count in ("2 alerts", "1 alert", "1 alert")])
        self.assertIn("Admission: 1\nDischarge: 1", self.mail[0].get_body(["plain"]).get_content().replace("\r", ""))
        self.assertEqual([one["create_time"][:13] for one in log()], [f"2026-03-0{day}T07" for day in (6, 4, 3)])

    def wait_for_the_chores_of(self, day):
        """The midnight record is made in the same round as the digests, and a second round shows that it has ended."""
        midnights = "/api/v1/facilities/ALDER/midnights"
        eventually("the chores", lambda: str(day.date()) in self.service.text(midnights))
        self.service.set_clock(day + timedelta(days=2, hours=-11))
        eventually("the chores", lambda: str((day + timedelta(days=1)).date()) in self.service.text(midnights))

    def test_administrators_hear_of_a_disabled_destination_and_a_silent_source(self):
        self.start_smtp()
        self.start_wardbell()
        for role in ("admin", "care_manager"):
            user = self.service.call("/api/v1/users", {"email": f"{role}@example.org", "role": role})
        gone = self.enterContext(Receiver(status=410))
        self.service.call("/api/v1/destinations", {"kind": "webhook", "name": "<b>Platform</b>", "url": gone.url})
        self.service.send_batch(adt("A01", 0))
        self.received(1)
        self.assertIn("&lt;b&gt;Platform", self.mail[0].get_body(["html"]).get_content())
        source = ["--organization-id", user["organization_id"], "--name", "North", "--silence-alarm-minutes", 5]
        self.service.run("admin", "sources", "create", *source)
        self.service.set_clock(datetime.now(UTC) + timedelta(minutes=6))
        self.assertEqual(self.received(2), ["A destination was disabled", "A feed has fallen silent"])
        self.assertEqual({mail["To"] for mail in self.mail}, {"admin@example.org"})

    def secured(self, url, option, is_trusted=True):
        authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        authority.issue_cert("127.0.0.1").configure_cert(context)

        def log_in(server, session, envelope, mechanism, given):
            self.logins.append((given.login, given.password))
            return AuthResult(success=True)

        # aiosmtpd does not count a connection that began in TLS as secure.
        needs = {"auth_required": True} if option == "tls_context" else {"auth_require_tls": False}
        self.start_smtp(authenticator=log_in, **{option: context}, **needs)
        trusted = self.enterContext((authority if is_trusted else trustme.CA()).cert_pem.tempfile())
        self.start_wardbell(url, WARDBELL_SMTP_CA_FILE=trusted)
        log = self.mailbox()
        self.service.send_batch(adt("A01", 0))
        return eventually("an attempt", lambda: log() and log()[0]["attempts"])[0]["status_code"]

    def test_starttls_with_a_login(self):
        self.assertEqual(self.secured("smtp://me%40example.org:p%2Fw@127.0.0.1:{}?tls=required", "tls_context"), 250)
        self.assertEqual(self.logins, [(b"me@example.org", b"p/w")])

    def test_tls_with_a_login(self):
        self.assertEqual(self.secured("smtps://me%40example.org:p%2Fw@127.0.0.1:{}", "ssl_context"), 250)
        self.assertEqual(self.logins, [(b"me@example.org", b"p/w")])

    def test_a_server_whose_certificate_is_not_trusted_gets_nothing(self):
        self.assertIsNone(self.secured("smtps://me%40example.org:p%2Fw@127.0.0.1:{}", "ssl_context", is_trusted=False))
        self.assertEqual(self.mail + self.logins, [])
