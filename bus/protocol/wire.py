"""Messages to frames and back. Nothing that fails a check here reaches a node."""

import dataclasses
import functools
import math
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import msgpack

from . import fields
from .compact import Compact, bytes_beyond_one_run, expand, is_compact, shrink
from .fields import Array, Covariance, Integer, Plain, Rejected, Sizes
from .messages import (
    Biases,
    Body,
    Innovation,
    Measurements,
    Message,
    Report,
    Request,
    Tracks,
    Validated,
)
from .unpacking import unpack, unpack_list

VERSION = 1
MAX_PAYLOAD = 64 * 2**20


class Frame(NamedTuple):
    """The three parts of one ZeroMQ message."""

    topic: bytes
    payload: bytes
    checksum: bytes


class Contract(NamedTuple):
    """What a topic carries: its kind of body, axis lengths, required optional fields, and form."""

    kind: type[Body]
    sizes: Mapping[str, int] = {}
    required: tuple[str, ...] = ()
    compact: Compact | None = None
    origin: str | None = None  # of the reports, if they are relayed


class _Map:
    """A dataclass as a map. Fields at their default are left out, and unknown keys are ignored."""

    def __init__(self, kind: type, **layout: fields.Field) -> None:
        self._kind = kind
        defaults = {field.name: field.default for field in dataclasses.fields(kind)}
        self._layout = [(name, field, defaults[name]) for name, field in layout.items()]
        self.per_row = [
            n for n, f in layout.items() if isinstance(f, Array) and f.axes[0] in fields.LONG
        ]

    def pack(self, record: Any) -> dict[str, Any]:
        return {
            name: field.pack(value)
            for name, field, default in self._layout
            if (value := getattr(record, name)) is not default
        }

    def unpack(self, raw: Any, sizes: Sizes) -> Any:
        if type(raw) is not dict:
            raise Rejected("malformed", "expected a map")
        values = {}
        for name, field, default in self._layout:
            if (value := raw.get(name)) is not None:
                values[name] = field.unpack(value, sizes)
            elif default is dataclasses.MISSING:
                raise Rejected("missing-field", name)
        return self._kind(**values)


class _Scans:
    """A list of scans, each as wide as its own sensor's measurement."""

    def __init__(self, each: _Map) -> None:
        self._each = each

    def pack(self, value: tuple[Any, ...]) -> list[dict[str, Any]]:
        return [self._each.pack(item) for item in value]

    def unpack(self, raw: Any, sizes: Sizes) -> tuple[Any, ...]:
        found = tuple(self._each.unpack(item, dict(sizes)) for item in fields.items(raw))
        for item in found:
            width = item.value.shape[1]
            if sizes.get(f"m{item.sensor}", width) != width:
                raise Rejected("shape", "a scan does not fit its sensor")
        return found


_TIME, _COUNT, _SENSOR = Integer(-fields.MAX_INTEGER), Integer(), Integer(below="sensors")
_IDS = fields.Ids("rows")
_MIXTURE: dict[str, fields.Field] = {
    "mean": Array("rows", "components", "n"),
    "log_prob": fields.LogProbabilities("rows", "modes"),
    "cov": Covariance("rows", "components", side="n"),
}
_INNOVATION = _Map(
    Innovation,
    age=_COUNT,
    sensor=_SENSOR,
    feedback=_COUNT,
    value=Array("rows", "m"),
    origin=Array("dims"),
)
_VALIDATED = _Map(
    Validated,
    age=_COUNT,
    sensor=_SENSOR,
    ids=fields.Ids("detections"),
    value=Array("detections", "m"),
    origin=Array("dims"),
)
_MAPS: dict[type, _Map] = {
    Measurements: _Map(
        Measurements,
        time=_TIME,
        ids=_IDS,
        value=Array("rows", "m"),
        cov=Covariance("rows", side="m"),
        origin=Array("dims"),
        age=fields.Ages("rows"),
    ),
    Report: _Map(
        Report,
        time=_TIME,
        ids=_IDS,
        **_MIXTURE,
        scans=_COUNT,
        basis=_COUNT,
        history=fields.Table(_SENSOR, _COUNT, _COUNT, Integer(1)),
        hits=fields.Bits("rows"),
        innovations=_Scans(_INNOVATION),
        validated=_Scans(_VALIDATED),
        request=_TIME,
        starting=Plain(bool),
        kept=fields.Ids("kept"),
        existence=fields.Probabilities("rows"),
        stations=Array("sensors", "dims"),
        origin=Plain(str),
        life=_COUNT,
        support=fields.Bits("rows", "origins"),
        with_prior=Plain(bool),
        receipt=fields.Row(_TIME, _COUNT),
    ),
    Request: _Map(Request, time=_TIME, look_after=_COUNT),
    Tracks: _Map(Tracks, time=_TIME, estimator=Plain(str), ids=_IDS, **_MIXTURE, serial=_COUNT),
    Biases: _Map(
        Biases,
        time=_TIME,
        ids=_IDS,
        mean=Array("rows", "n"),
        cov=Covariance("rows", side="n"),
        doubt=Plain(str),
    ),
}
_KIND = {kind: kind.__name__.lower() for kind in _MAPS}


def pack(value: Any) -> bytes:
    """A plain value as msgpack."""
    return msgpack.packb(value)  # pyright: ignore[reportReturnType]


def seal(topic: bytes, payload: bytes) -> Frame:
    """A frame whose CRC-32 covers topic and payload."""
    return Frame(topic, payload, _checksum(topic, payload))


def _checksum(topic: bytes, payload: bytes) -> bytes:
    return zlib.crc32(payload, zlib.crc32(topic)).to_bytes(4, "big")


def is_intact(frame: Frame) -> bool:
    """Whether its checksum holds."""
    return _checksum(frame.topic, frame.payload) == frame.checksum


def encode(topic: bytes, message: Message, compact: Compact | None = None) -> Frame:
    """A message in its wire form: the full one, unless the topic is `compact`."""
    if compact:
        return seal(topic, pack(shrink(message, compact)))
    kind = type(message.body)
    envelope = {
        "v": VERSION,
        "kind": _KIND[kind],
        "source": message.source,
        "incarnation": message.incarnation,
        "seq": message.seq,
        "sent": message.sent,
    }
    return seal(topic, pack(envelope | _MAPS[kind].pack(message.body)))


def decode(frame: Frame, contract: Contract) -> Message:
    """The message in `frame`, or `Rejected` with the reason."""
    if len(frame.payload) > MAX_PAYLOAD:
        raise Rejected("oversized", f"{len(frame.payload)} bytes")
    if not is_intact(frame):
        raise Rejected("checksum", "damaged or cut short")
    raw = _fields(frame.payload, contract)
    sizes = dict(contract.sizes)
    body = _MAPS[contract.kind].unpack(raw, sizes)
    if contract.kind is Report:
        _check_report(body, contract)
    elif sizes.get("components", 1) not in (1, sizes.get("modes")):
        raise Rejected("shape", "expected one component, or one per mode")
    for name in contract.required:
        if raw.get(name) is None or (name in ("history", "scans") and not raw[name]):
            raise Rejected("missing-field", name)
    return Message(
        raw["source"],
        _COUNT.unpack(raw.get("incarnation"), sizes),
        _COUNT.unpack(raw.get("seq"), sizes),
        _TIME.unpack(raw.get("sent"), sizes),
        body,
    )


def _check_report(report: Report, contract: Contract) -> None:
    components, modes = report.mean.shape[1], report.log_prob.shape[1]
    if report.with_prior != ("with_prior" in contract.required):
        raise Rejected("malformed", "a prior goes to those centres that need one, and no others")
    if components not in ((modes + 1,) if report.with_prior else (1, modes)):
        raise Rejected("shape", "expected one component, or one per mode")
    if report.origin != contract.origin:
        raise Rejected("source", f"a report of {report.origin!r} on another's topic")


def _fields(payload: bytes, contract: Contract) -> dict[str, Any]:
    """The map of a message in either form."""
    if contract.compact:
        raw = expand(unpack_list(payload), contract.compact, contract.kind, contract.sizes)
        raw["origin"] = contract.origin
        return raw
    raw = unpack(payload)
    if type(raw.get("v")) is not int or raw["v"] != VERSION:
        raise Rejected("version", f"{raw.get('v')!r}; this trackbus speaks {VERSION}")
    if raw.get("kind") != _KIND[contract.kind] or type(raw.get("source")) is not str:
        raise Rejected("malformed", f"expected {_KIND[contract.kind]} with a source")
    return raw


def size_of_one_run(frame: Frame, body: Body, runs: int) -> int:
    """Bytes of `frame` had it held one of its `runs` (the mean number of rows, where they vary)."""
    size = len(frame.topic) + len(frame.payload) + len(frame.checksum)
    if is_compact(frame.topic) and isinstance(body, Report | Tracks):
        return size - bytes_beyond_one_run(unpack_list(frame.payload), body, runs)
    if runs == 1 or isinstance(body, Request):
        return size
    arrays = [getattr(body, name) for name in _MAPS[type(body)].per_row]
    cov = getattr(body, "cov", None)
    if isinstance(body, Report) and body.innovations:
        arrays += [item.value for item in body.innovations]
    if isinstance(body, Report) and body.validated:
        arrays += [array for item in body.validated for array in (item.ids, item.value)]
    shapes = tuple([(array.shape, array is cov) for array in arrays if array is not None])
    return size - _bytes_of_other_runs(shapes, runs)


@functools.lru_cache(maxsize=4096)
def _bytes_of_other_runs(shapes: tuple[tuple[tuple[int, ...], bool], ...], runs: int) -> int:
    """In arrays of these shapes, each marked if it is a covariance, which goes as a triangle."""
    excess = 0
    for (rows, *rest), is_cov in shapes:
        width = math.prod(rest)
        if is_cov:
            width = width // rest[-1] * (rest[-1] + 1) // 2
        excess += _array_size(rows, width) - _array_size(round(rows / runs), width)
    return excess


def _array_size(rows: int, width: int) -> int:
    """The part of a packed array that depends on its number of rows."""
    data = rows * width * 8
    return len(pack(rows)) + data + (2 if data < 2**8 else 3 if data < 2**16 else 5)
