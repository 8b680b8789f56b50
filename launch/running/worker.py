"""The process of one node. Its brief comes on standard input, which is then its lifeline."""

import functools
import gc
import os
import shutil
import sys
import threading
from pathlib import Path
from typing import Any

import msgpack

from ...bus.drivers.host import NodeFailure
from ...bus.zeromq.member import NodeConfig, serve
from ...bus.zeromq.security import Keys
from ...bus.zeromq.uplink import Refused
from ..assembly.classes import UserClasses
from ..assembly.nodes import build_node
from ..assembly.plan import Plan
from ..assembly.wiring import build_wiring
from ..scenario.spec import Spec
from .floor import build_forwarder
from .processes import ANY_TEXT


def main() -> None:
    """Serve as one node until the launcher ends the run, or is gone."""
    brief = _read_brief()
    threading.Thread(target=_follow_launcher, args=[brief["sockets"]], daemon=True).start()
    classes = _classes(brief)
    plan = Plan(Spec.model_validate(brief["scenario"], context=classes), classes)
    config = NodeConfig(
        **brief["config"] | {"keys": brief["config"]["keys"] and Keys(**brief["config"]["keys"])}
    )
    make = functools.partial(build_forwarder if brief["purpose"] == "floor" else build_node, plan)
    gc.freeze()  # so that no collection pauses a node to look through its imports
    try:
        serve(config, build_wiring(plan, brief["purpose"] == "scores"), make)
    except (NodeFailure, Refused):
        sys.exit(1)  # the launcher knows why


def _classes(brief: dict[str, Any]) -> UserClasses:
    folder = Path(brief["folder"])
    if not brief["classes"]:
        return UserClasses(folder)
    from ..assembly.parcel import Parcel, unpack  # most nodes need no cloudpickle

    return UserClasses(folder, given=unpack(Parcel(*brief["classes"]), folder))


def _read_brief() -> dict[str, Any]:
    unpacker = msgpack.Unpacker(unicode_errors=ANY_TEXT)
    while chunk := os.read(0, 65536):
        unpacker.feed(chunk)
        for brief in unpacker:
            return brief
    sys.exit(1)


def _follow_launcher(sockets: str) -> None:
    os.read(0, 1)
    shutil.rmtree(sockets, ignore_errors=True)  # a launcher that was killed could not
    os._exit(1)


if __name__ == "__main__":
    main()
