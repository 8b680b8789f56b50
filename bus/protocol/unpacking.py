"""msgpack from a peer, who may have added keys of any type with values of any kind.

A message is unpacked whole where that works. Otherwise it is taken apart: keys that are not text
are left out, and a value that cannot be read becomes `UNREADABLE`. That fails the check of any
field, so it rejects a message only if the receiver looks at it.
"""

from collections.abc import Iterator
from typing import Any

import msgpack

from .fields import MAX_ITEMS, MAX_ROWS, Rejected, items

UNREADABLE = object()

_ERRORS = (ValueError, TypeError, OverflowError, msgpack.UnpackException)
_DEEPEST = 4  # the protocol's deepest map is `finished.links.SOURCE.dropped`
_MAPS = {*range(0x80, 0x90), 0xDE, 0xDF}  # first bytes, from the msgpack specification
_LISTS = {*range(0x90, 0xA0), 0xDC, 0xDD}


def unpack(data: bytes, longest: int = MAX_ITEMS) -> dict[str, Any]:
    """One map, with its lists as tuples. A list of over `longest` items is unreadable."""
    try:
        raw = _read(data, longest, _DEEPEST)
    except _ERRORS as error:
        raise Rejected("malformed", f"not msgpack ({error})") from None
    if type(raw) is not dict:
        raise Rejected("malformed", "expected a map")
    return raw


def unpack_list(data: bytes) -> tuple[Any, ...]:
    """The list of a compact message, in which nothing is ignored."""
    try:
        return items(msgpack.unpackb(data, use_list=False, max_array_len=min(len(data), MAX_ROWS)))
    except _ERRORS as error:
        raise Rejected("malformed", f"not msgpack ({error})") from None


def unpack_control(data: bytes) -> dict[str, Any]:
    """A control message, whose lists may have any length. Nonsense gives one of no known type."""
    try:
        message = unpack(data, len(data))
    except Rejected:
        message = {}
    return message if type(message.get("type")) is str else {"type": ""}


def _read(data: bytes, longest: int, depth: int) -> Any:
    try:
        return msgpack.unpackb(data, use_list=False, max_array_len=longest, max_map_len=longest)
    except _ERRORS:
        if not (data and depth and data[0] in _MAPS | _LISTS):
            return UNREADABLE
    unpacker = msgpack.Unpacker(max_buffer_size=len(data))
    unpacker.feed(data)
    is_map = data[0] in _MAPS
    count = 2 * unpacker.read_map_header() if is_map else unpacker.read_array_header()
    if not is_map and count > longest:
        return UNREADABLE
    values = [_read(piece, longest, depth - 1) for piece in _pieces(unpacker, data, count)]
    if not is_map:
        return tuple(values)
    return {k: v for k, v in zip(values[::2], values[1::2], strict=True) if type(k) is str}


def _pieces(unpacker: msgpack.Unpacker, data: bytes, count: int) -> Iterator[bytes]:
    """The next `count` values, still packed. They must be the last."""
    for _ in range(count):
        start = unpacker.tell()
        unpacker.skip()
        yield data[start : unpacker.tell()]
    if unpacker.tell() != len(data):
        raise ValueError("more follows the message")
