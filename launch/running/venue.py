"""Sockets and processes for one run over ZeroMQ."""

import contextlib
import dataclasses
import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import zmq

from ...bus import security
from ...bus.addresses import host_of
from ...bus.member import Seat
from ...bus.node import NodeFactory
from ...bus.remote import RemoteStage
from ...bus.switchboard import Venue
from ...bus.virtual import Listener
from ..assembly.plan import Plan
from ..assembly.wiring import build_wiring
from .joining import fingerprint
from .keys import read_keys
from .processes import Processes

# A run for latency has no observer listening, and one for its floor has nodes that only forward.
Purpose = Literal["scores", "latency", "floor"]

_LONGEST_SOCKET_PATH = 100


@contextlib.contextmanager
def open_stage(
    plan: Plan,
    real_time: bool,
    observer: NodeFactory,
    listener: Listener,
    purpose: Purpose = "scores",
    key: Path | None = None,
) -> Iterator[RemoteStage]:
    network = plan.spec.network
    keys = read_keys(key, network, launcher=True)
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="trackbus-", ignore_cleanup_errors=True)
        )
        endpoints = _private_endpoints(Path(folder))
        venue = Venue(
            next(endpoints), next(endpoints), real_time, keys, fingerprint=fingerprint(plan)
        )
        if network:
            venue = dataclasses.replace(
                venue, control=network.control, insecure=network.insecure, wait=network.wait
            )
            if network.control.startswith("tcp://"):  # others must be able to reach these nodes
                endpoints = itertools.repeat(f"tcp://{host_of(network.control)}:*")

        def brief(node: str, control: str) -> dict[str, Any]:
            endpoint = (network and network.endpoints.get(node)) or next(endpoints)
            seat = Seat(node, control, endpoint, real_time, keys, keys.public if keys else None)
            return {
                "scenario": plan.spec.plain(),
                "folder": str(plan.folder),
                "sockets": folder,
                "purpose": purpose,
                "seat": dataclasses.asdict(seat),
            }

        crew = Processes(plan.spec.external, brief)
        stack.callback(crew.close)
        context = stack.enter_context(security.open_context(keys))
        wiring = build_wiring(plan, purpose == "scores")
        stage = RemoteStage(context, venue, wiring, observer, crew, listener)
        stack.callback(stage.close)
        yield stage


def _private_endpoints(folder: Path) -> Iterator[str]:
    """IPC in a folder that only this user can enter, or else free ports on loopback."""
    if zmq.has("ipc") and len(bytes(folder)) + 8 < _LONGEST_SOCKET_PATH:
        return (f"ipc://{folder}/{number}" for number in itertools.count())
    return itertools.repeat("tcp://127.0.0.1:*")
