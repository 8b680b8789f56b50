"""The bytes that a message counts for. It holds many runs, and a link is charged for one."""

import functools
import math

from .compact import bytes_beyond_one_run, is_compact
from .messages import Body, Message, Report, Request, Tracks
from .unpacking import unpack_list
from .wire import PER_ROW, Frame, pack

Shapes = tuple[tuple[tuple[int, ...], bool], ...]  # of arrays, each marked if it is a covariance

_MAP_OF_16 = b"\xde\x00\x10"  # msgpack's head for it; a map of fewer keys takes one byte


def size_of(frame: Frame) -> int:
    """All of its bytes."""
    return len(frame.topic) + len(frame.payload) + len(frame.checksum)


def size_of_one_run(frame: Frame, body: Body, runs: int) -> int:
    """Bytes of `frame` had it held one of its `runs` (the mean number of rows, where they vary)."""
    if is_compact(frame.topic) and isinstance(body, Report | Tracks):
        return size_of(frame) - bytes_beyond_one_run(unpack_list(frame.payload), body, runs)
    if runs == 1 or isinstance(body, Request):
        return size_of(frame)
    return size_of(frame) - _bytes_of_other_runs(_shapes(body), runs)


def sizes_apart(frame: Frame, message: Message, rows: list[int]) -> list[int]:
    """Bytes of a full `frame`, had each part of its batch been sent alone with so many rows."""
    shapes = _shapes(message.body)
    sizes = [size_of(frame) - _bytes_beyond(shapes, count) for count in rows]
    if message.parts is None:
        return sizes
    listing = len(pack({"parts": message.parts})) - 1 + 2 * frame.payload.startswith(_MAP_OF_16)
    spare = listing + _integer_size(message.seq)
    return [
        s - spare + _integer_size(seq) for s, (_, seq) in zip(sizes, message.parts, strict=True)
    ]


def _shapes(body: Body) -> Shapes:
    arrays = [getattr(body, name) for name in PER_ROW[type(body)]]
    cov = getattr(body, "cov", None)
    if isinstance(body, Report) and body.innovations:
        arrays += [item.value for item in body.innovations]
    if isinstance(body, Report) and body.validated:
        arrays += [array for item in body.validated for array in (item.ids, item.value)]
    return tuple([(array.shape, array is cov) for array in arrays if array is not None])


@functools.lru_cache(maxsize=4096)
def _bytes_of_other_runs(shapes: Shapes, runs: int) -> int:
    return sum(_bytes_beyond((each,), round(each[0][0] / runs)) for each in shapes)


@functools.lru_cache(maxsize=4096)
def _bytes_beyond(shapes: Shapes, kept: int) -> int:
    """Those of all rows but `kept`. A covariance goes as a triangle."""
    excess = 0
    for (rows, *rest), is_cov in shapes:
        width = math.prod(rest)
        if is_cov:
            width = width // rest[-1] * (rest[-1] + 1) // 2
        excess += _array_size(rows, width) - _array_size(kept, width)
    return excess


def _array_size(rows: int, width: int) -> int:
    """The part of a packed array that depends on its number of rows."""
    data = rows * width * 8
    return _integer_size(rows) + data + (2 if data < 2**8 else 3 if data < 2**16 else 5)


def _integer_size(count: int) -> int:
    return 1 if count < 2**7 else 2 if count < 2**8 else 3 if count < 2**16 else len(pack(count))
