"""A tracker that knows nothing of trackbus but docs/protocol.md.

Usage: python foreign_tracker.py CONTROL_ENDPOINT NAME CENTRE

It runs a constant-velocity Kalman filter on each axis of a labelled 2-D position sensor, and
reports every update. foreign.toml is a scenario that awaits it.
"""

import os
import struct
import sys
import time
import zlib
from collections import Counter
from typing import Any

import msgpack
import zmq

Q, SIGMA, VELOCITY_SIGMA = 10.0, (20.0, 25.0), 200.0

Axis = tuple[float, float, float, float, float]  # position, velocity, and their covariance


def cycle(axis: Axis | None, dt: float, z: float, r: float) -> Axis:
    if axis is None:
        return z, 0.0, r, 0.0, VELOCITY_SIGMA**2
    x, v, xx, xv, vv = axis
    x, xx = x + dt * v, xx + 2 * dt * xv + dt**2 * vv + Q * dt**3 / 3
    xv, vv = xv + dt * vv + Q * dt**2 / 2, vv + Q * dt
    a, b = xx / (xx + r), xv / (xx + r)
    return x + a * (z - x), v + b * (z - x), xx - a * xx, xv - a * xv, vv - b * xv


def doubles(shape: list[int], values: list[float]) -> list[Any]:
    return [shape, struct.pack(f"<{len(values)}d", *values)]


def checksum(topic: bytes, payload: bytes) -> bytes:
    return zlib.crc32(topic + payload).to_bytes(4, "big")


class Tracker:
    """One batch of runs."""

    def __init__(self, name: str, centre: str, out: zmq.Socket, incarnation: int) -> None:
        self.name, self.centre, self.out, self.incarnation = name, centre, out, incarnation
        self.axes: dict[int, Axis] = {}
        self.time: int | None = None
        self.heard, self.sent = Counter[str](), 0

    def take(self, scan: dict[str, Any], now: int) -> None:
        self.heard[scan["source"]] += 1
        if self.time is not None and scan["time"] <= self.time:
            return
        dt, self.time = (scan["time"] - (self.time or 0)) / 1e9, scan["time"]
        (rows, _), data = scan["value"]
        for i, (z,) in enumerate(struct.iter_unpack("<d", data)):
            self.axes[i] = cycle(self.axes.get(i), dt, z, SIGMA[i % 2] ** 2)
        mean, cov = [], []
        for row in range(rows):
            x, y = self.axes[2 * row], self.axes[2 * row + 1]
            mean += [x[0], y[0], x[1], y[1]]
            cov += [x[2], 0, x[3], 0, y[2], 0, y[3], x[4], 0, y[4]]  # the upper triangle
        tracks = {
            "v": 1,
            "source": self.name,
            "incarnation": self.incarnation,
            "seq": self.sent,
            "sent": now,
            "time": self.time,
            "ids": scan["ids"],
            "mean": doubles([rows, 1, 4], mean),
            "log_prob": doubles([rows, 1], [0] * rows),
            "cov": doubles([rows, 1, 10], cov),
        }
        self.publish(f"reports/{self.centre}", tracks | {"kind": "report"})
        self.publish("tracks", tracks | {"kind": "tracks", "estimator": self.name})
        self.sent += 1

    def publish(self, stream: str, message: dict[str, Any]) -> None:
        topic, payload = f"{self.name}/{stream}/".encode(), msgpack.packb(message)
        self.out.send_multipart([topic, payload, checksum(topic, payload)])

    def books(self) -> dict[str, Any]:
        links = {source: {"sent": n, "delivered": n} for source, n in self.heard.items()}
        return {"published": {self.centre: [self.sent, 0]}, "links": links}


def main(endpoint: str, name: str, centre: str) -> None:
    context = zmq.Context()
    control, out, scans = (context.socket(kind) for kind in (zmq.DEALER, zmq.XPUB, zmq.SUB))
    out.bind("tcp://127.0.0.1:*")
    control.connect(endpoint)

    def say(kind: str, **values: Any) -> None:
        control.send(msgpack.packb({"type": kind, **values}))

    say("hello", v=1, name=name, pid=os.getpid(), endpoint=out.last_endpoint.decode())
    tracker, clock, markers = Tracker(name, centre, out, 0), None, set()
    while True:
        ready = zmq.select([control, scans] if clock else [control], [], [])[0]
        if clock and scans in ready:
            topic, payload, crc = scans.recv_multipart()
            now = min(int((time.time_ns() - clock["epoch"]) * clock["speed"]), clock["end"])
            if crc == checksum(topic, payload):
                tracker.take(msgpack.unpackb(payload), now)
            continue
        order = msgpack.unpackb(control.recv())
        if order["type"] == "join":
            for topic in order["topics"]:
                scans.subscribe(topic)
            for source in order["sources"]:
                scans.connect(source["endpoint"])
            while not markers >= set(order["markers"]):
                markers.add(out.recv()[1:].decode())
            say("ready")
        elif order["type"] == "begin":
            tracker = Tracker(name, centre, out, order["incarnation"])
            say("ready")
        elif order["type"] == "start":
            clock = order
        elif order["type"] == "finish":
            clock = None
            say("finished", **tracker.books())
        elif order["type"] in ("exit", "refused"):
            context.destroy(linger=0)
            sys.exit(order.get("reason"))


if __name__ == "__main__":
    main(*sys.argv[1:])
