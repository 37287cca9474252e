"""Two api and two worker processes under load, while they, PostgreSQL and the wire to it fail.

For a long run: FAULT_ROUNDS=20 FAULT_SEED=7. Each round has each kind of fault once, in an order that the seed picks.
"""

import csv
import json
import os
import queue
import random
import socket
import subprocess
import tempfile
import threading
import time
import unittest
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import postgres
from peers import free_port
from service import BINARY, CLEAN_ENVIRONMENT, Receiver, Service, eventually
from simulated import control_id, fields, simulated_messages

SEED, ROUNDS = int(os.environ.get("FAULT_SEED", 1)), int(os.environ.get("FAULT_ROUNDS", 1))
ALERTING = {"A01", "A02", "A03", "A04"}
SENDERS = 4


class Faults(unittest.TestCase):
    def setUp(self):
        self.dice, self.folder = random.Random(SEED), Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.primary = self.enterContext(postgres.server())
        self.primary.start()
        self.add_standby()
        self.wires = [postgres.Wire(self.primary.port), postgres.Wire(self.standby.port)]
        for wire in self.wires:
            self.addCleanup(wire.listener.close)
        self.ports = {name: (free_port(), free_port()) for name in ("api 1", "api 2", "worker 1", "worker 2")}
        self.processes = {}
        self.addCleanup(lambda: [self.kill(name) for name in self.processes])
        for name in self.ports:
            self.start(name)
        eventually("the first start", lambda: (self.folder / "addresses.json").exists())
        self.service = Service(self.folder, 0, {})

    def add_standby(self):
        self.standby = self.enterContext(postgres.server(is_empty=True))
        self.primary.copy_to(self.standby)
        self.standby.start()
        self.primary.ask("ALTER SYSTEM SET synchronous_standby_names = '*'")
        self.primary.ask("SELECT pg_reload_conf()")
        eventually("the standby", lambda: self.primary.ask("SELECT sync_state FROM pg_stat_replication") == "sync")

    def start(self, name):
        url = f"postgres://wardbell@{','.join(f'127.0.0.1:{wire.port}' for wire in self.wires)}/postgres"
        http, mllp = self.ports[name]
        flags = f"--role {name.split()[0]} --http 127.0.0.1:{http} --mllp 127.0.0.1:{mllp} --database-url {url}"
        flags += " --allow-callback-net 127.0.0.1 --database-connections 8 --close-visits-after 100y --log error"
        command = [BINARY, "serve", "--data-dir", self.folder, *flags.split()]
        self.processes[name] = subprocess.Popen(command, env=CLEAN_ENVIRONMENT)

    def kill(self, name):
        self.processes[name].kill()
        self.processes[name].wait()

    def revive(self):
        """As a supervisor would. One that starts while the database is away gives up."""
        for name, process in self.processes.items():
            if process.poll() is not None:
                self.start(name)

    def kill_an_api(self):
        self.kill(f"api {self.dice.randint(1, 2)}")

    def kill_both_workers(self):
        self.kill("worker 1")
        self.kill("worker 2")

    def kill_postgresql(self):
        self.primary.kill()
        self.primary.start()

    def cut_the_wire(self):
        """Silent at first, so that some commits are made and never heard of."""
        self.wires[0].is_whole.clear()
        time.sleep(self.dice.uniform(1, 4))
        self.wires[0].drop_connections()
        self.wires[0].is_whole.set()

    def promote_the_standby(self):
        self.primary.kill()
        self.standby.ask("ALTER SYSTEM RESET synchronous_standby_names")
        self.standby.ask("SELECT pg_reload_conf(), pg_promote()")
        self.primary = self.standby
        self.add_standby()
        self.wires.reverse()
        self.wires[1].target = self.standby.port

    def send(self, waiting, acknowledged):
        """As an interface engine does: again and again, until it is acknowledged."""
        while message := waiting.get():
            for attempt in range(10**9):
                port = self.ports[f"api {1 + (attempt + len(message)) % 2}"][1]
                with suppress(OSError), socket.create_connection(("127.0.0.1", port), 10) as connection:
                    connection.sendall(b"\x0b" + message.encode() + b"\x1c\r")
                    if b"MSA|AA" in connection.recv(65536):
                        break
                time.sleep(0.1)
            acknowledged.append(message)

    def follow_everybody(self, messages):
        self.service.create("sources", name="General", peer_nets=["127.0.0.1"], patient_id_authority="SIM")
        # Once each, though the hospital gives some a second MRN and merges it later.
        people = {(pid[5], pid[7]): pid for pid in (fields(one, "PID") for one in messages)}
        with (self.folder / "roster.csv").open("w") as file:
            print("patient_id,family_name,given_name,date_of_birth,gender,city,state,zip", file=file)
            for pid in people.values():
                mrn = pid[3].split("^")[0]
                print(mrn, *pid[5].split("^")[:2], pid[7], pid[8], *pid[11].split("^")[2:5], sep=",", file=file)
        self.assertIn(f"{len(people)} created", self.service.run("import", self.folder / "roster.csv"))

    def logged_messages(self):
        cursor = ""
        while cursor is not None:
            page = self.service.call(f"/api/v1/messages?limit=1000&cursor={cursor}")
            yield from page["items"]
            cursor = page["next"]

    def test_every_acknowledged_message_is_delivered_under_one_id_and_the_census_is_true(self):
        census = self.folder / "census.csv"
        messages = simulated_messages("--seed", SEED, "--beds", 150, "--days", 3 * ROUNDS, "--census", census)
        self.follow_everybody(messages)
        receiver = self.enterContext(Receiver())
        self.service.call("/v1/notifications", {"notification_type": "hl7v2", "callback_url": receiver.url})
        waiting, acknowledged = queue.Queue(), []
        for _ in range(SENDERS):
            threading.Thread(target=self.send, args=[waiting, acknowledged], daemon=True).start()

        kinds = [
            self.kill_an_api,
            self.kill_both_workers,
            self.kill_postgresql,
            self.cut_the_wire,
            self.promote_the_standby,
        ]
        faults = [fault for _ in range(ROUNDS) for fault in self.dice.sample(kinds, len(kinds))]
        share = len(messages) // len(faults) + 1
        for number, fault in enumerate(faults):
            batch, delivered = messages[number * share :][:share], receiver.webhooks.qsize()
            first, strikes_at = batch[: share // 4], number * share + self.dice.randrange(share // 3, share // 2)
            # Deliveries must be flowing again, and messages be on their way, when the fault strikes.
            list(map(waiting.put, first))
            eventually("deliveries", lambda before=delivered: self.revive() or receiver.webhooks.qsize() > before)
            list(map(waiting.put, batch[len(first) :]))
            eventually("the load", lambda count=strikes_at: self.revive() or len(acknowledged) >= count)
            fault()
        eventually("the last", lambda: self.revive() or len(acknowledged) == len(messages))
        list(map(waiting.put, [None] * SENDERS))

        event_ids = defaultdict(set)
        expected = {control_id(one) for one in messages if fields(one, "EVN")[1] in ALERTING}

        def controls():
            with suppress(OSError):
                return {one["id"]: one["control_id"] for one in self.logged_messages()}

        control_of = eventually("the log", lambda: self.revive() or controls())
        self.assertEqual(sorted(control_of.values()), sorted(map(control_id, messages)))
        while not expected <= event_ids.keys() or not receiver.webhooks.empty():
            event = json.loads(receiver.next()[1])
            event_ids[control_of[event["data"]["message_id"]]].add(event["id"])
        self.assertEqual({len(ids) for ids in event_ids.values()}, {1})

        self.service.wait_until_processed()
        ours = self.service.call("/api/v1/facilities/GENERAL/occupants")["items"]
        with census.open() as file:
            theirs = [(one["visit_number"], one["unit"], one["room"]) for one in csv.DictReader(file)]
        self.assertGreater(len(theirs), 50)
        places = [(one["visit_number"], one["unit"] or "", one["room"] or "") for one in ours]
        self.assertEqual(sorted(places), sorted(theirs))
