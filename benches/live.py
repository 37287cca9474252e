"""How soon a change reaches the sockets that follow the census.

Usage: cargo build --release && python3 benches/live.py

An api process and a worker process share one PostgreSQL, with fsync and synchronous commit on. Into a hospital of
500 beds go 50 admissions and discharges a second. Each is timed from just before it is sent until each socket has
read a frame that includes it. The baseline is the same with one socket.
"""

import json
import os
import selectors
import socket
import statistics
import sys
import time
from pathlib import Path

os.environ["PROFILE"] = "release"
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/interop"))

from service import Service, running_service  # noqa: E402

SOCKETS = 100
MESSAGES_A_SECOND = 50
SECONDS = 30
MESSAGES = MESSAGES_A_SECOND * SECONDS
# Admissions and discharges come in runs of this length, so that the total tells which message a frame includes.
RUN = 100


def connect(address: str) -> socket.socket:
    host, port = address.removeprefix("http://").split(":")
    connection = socket.create_connection((host, int(port)))
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


class Follower:
    """Just enough of a WebSocket client, since a library's would take the cores that are being measured."""

    def __init__(self, service: Service) -> None:
        self.connection = connect(service.url)
        self.connection.sendall(
            "GET /api/v1/facilities/GENERAL/census/live HTTP/1.1\r\nHost: bench\r\nConnection: Upgrade\r\n"
            "Upgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n"
            f"Authorization: {service.headers['Authorization']}\r\n\r\n".encode()
        )
        self.unread = b""
        while b"\r\n\r\n" not in self.unread:
            self.unread += self.connection.recv(1)
        self.unread = b""
        self.total = self.read_totals()[0]
        self.changes_seen = 0

    def read_totals(self) -> list[int]:
        self.unread += self.connection.recv(65536)
        totals = []
        while len(self.unread) >= 2:
            is_long = self.unread[1] == 126
            start, length = (4, int.from_bytes(self.unread[2:4])) if is_long else (2, self.unread[1])
            if len(self.unread) < start + length:
                break
            if self.unread[0] & 0x0F == 1:
                totals.append(json.loads(self.unread[start : start + length])["total"])
            self.unread = self.unread[start + length :]
        return totals

    def catch_up(self, expected_totals: list[int]) -> range:
        """Returns the messages that have reached it just now. In doubt, a frame is taken for the earlier message."""
        first = self.changes_seen
        for total in self.read_totals():
            self.changes_seen = expected_totals.index(total, self.changes_seen) + 1
        return range(first, self.changes_seen)


def message(label: str, number: int) -> tuple[int, bytes]:
    """With what it adds to the total."""
    cycle, position = divmod(number, 2 * RUN)
    trigger, change = ("A01", 1) if position < RUN else ("A03", -1)
    visit, now = f"{label}-{cycle}-{position % RUN}", time.strftime("%Y%m%d%H%M%S", time.gmtime())
    return change, (
        f"\x0bMSH|^~\\&|EHR|GENERAL|||{now}||ADT^{trigger}|{label}-{number}|P|2.5.1\rPID|1||{visit}||Sample^Avery\r"
        f"PV1|1|I|BENCH^{position % RUN}^A||||||||||||||||{visit}\r\x1c\r"
    ).encode()


def milliseconds_to_arrive(service: Service, sockets: int) -> list[float]:
    followers, feed = [Follower(service) for _ in range(sockets)], connect(service.mllp)
    selector = selectors.DefaultSelector()
    selector.register(feed, selectors.EVENT_READ)
    for follower in followers:
        selector.register(follower.connection, selectors.EVENT_READ, follower)
    sent_at: list[float] = []
    totals: list[int] = []
    delays: list[float] = []
    began = time.monotonic()
    while len(delays) < MESSAGES * sockets:
        if time.monotonic() - began > 2 * SECONDS:
            raise TimeoutError("some changes never arrived")
        wait = began + len(sent_at) / MESSAGES_A_SECOND - time.monotonic() if len(sent_at) < MESSAGES else 1
        if wait <= 0:
            change, frame = message(str(sockets), len(sent_at))
            totals.append((totals[-1] if totals else followers[0].total) + change)
            sent_at.append(time.monotonic())
            feed.sendall(frame)
        for key, _ in selector.select(max(wait, 0)):
            if key.data is None:
                feed.recv(65536)
            else:
                delays += [(time.monotonic() - sent_at[number]) * 1000 for number in key.data.catch_up(totals)]
    for key in selector.get_map().values():
        assert isinstance(key.fileobj, socket.socket)
        key.fileobj.close()
    return delays


def processor_ticks() -> list[int]:
    """Linux's counts, of which the eighth is the time that a virtual machine's host gave to others."""
    return [int(ticks) for ticks in Path("/proc/stat").read_text().split()[1:9]]


def main() -> None:
    with running_service(WARDBELL_ROLE="api") as service, service.another_worker():
        service.run("simulate", "--beds", 500, "--days", 2, "--connections", 8)
        service.wait_until_processed()
        before = processor_ticks()
        runs = {sockets: milliseconds_to_arrive(service, sockets) for sockets in (1, SOCKETS)}
        spent = [after - ticks for after, ticks in zip(processor_ticks(), before, strict=True)]
    slow = {sockets: statistics.quantiles(delays, n=100)[94] for sockets, delays in runs.items()}
    for sockets, delays in runs.items():
        print(f"{sockets:>3} sockets: median {statistics.median(delays):.1f} ms, 95% within {slow[sockets]:.1f} ms")
    print(f"Against one socket: {slow[SOCKETS] / slow[1]:.2f}. The aim is 95% within 100 ms.")
    print(f"The host took away {spent[-1] / sum(spent):.0%} of the processors' time.")
    sys.exit(slow[SOCKETS] > 100)


if __name__ == "__main__":
    main()
