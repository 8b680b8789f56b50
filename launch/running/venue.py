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
from ...bus.member import Seat
from ...bus.node import NodeFactory
from ...bus.remote import RemoteStage
from ...bus.switchboard import Venue
from ...bus.virtual import Listener
from ..assembly.plan import Plan
from ..assembly.wiring import build_wiring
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
) -> Iterator[RemoteStage]:
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(
            tempfile.TemporaryDirectory(prefix="trackbus-", ignore_cleanup_errors=True)
        )
        endpoints = _private_endpoints(Path(folder))

        def brief(node: str, control: str) -> dict[str, Any]:
            return {
                "scenario": plan.spec.plain(),
                "folder": str(plan.folder),
                "sockets": folder,
                "purpose": purpose,
                "seat": dataclasses.asdict(Seat(node, control, next(endpoints), real_time)),
            }

        crew = Processes((), brief)
        stack.callback(crew.close)
        context = stack.enter_context(security.open_context(None))
        venue = Venue(next(endpoints), next(endpoints), real_time)
        stage = RemoteStage(
            context, venue, build_wiring(plan, purpose == "scores"), observer, crew, listener
        )
        stack.callback(stage.close)
        yield stage


def _private_endpoints(folder: Path) -> Iterator[str]:
    """IPC in a folder that only this user can enter, or else free ports on loopback."""
    if zmq.has("ipc") and len(bytes(folder)) + 8 < _LONGEST_SOCKET_PATH:
        return (f"ipc://{folder}/{number}" for number in itertools.count())
    return itertools.repeat("tcp://127.0.0.1:*")
