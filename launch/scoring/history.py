"""The first run's tracks and truth at every scored instant, kept whole without filling memory."""

import tempfile
import threading
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...nodes.maths.arrays import RUN_SHIFT, Floats, Ints

Rows = NDArray[Any]  # with the fields time (ns), track, mean and, for estimates, cov

_IN_MEMORY = 4 << 20  # bytes; an ordinary run stays below, and so holds no file open
_BLOCK = 128 << 10  # bytes written, and read back, at a time


class Spool:
    """Blocks of bytes: in memory while they are few, and then in a temporary file with no name."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._size, self._lock = 0, threading.Lock()
        weakref.finalize(self, self._file.close)

    def write(self, block: bytes) -> tuple[int, int]:
        """Returns the offset and size to `read` it by."""
        try:
            with self._lock:
                self._file.seek(offset := self._size)
                self._size += self._file.write(block)
                self._file.flush()
        except OSError as error:
            raise OSError(
                f"cannot keep the first run's tracks in the temporary folder: {error.strerror}. "
                "Set TMPDIR to a folder with room, or raise score_every"
            ) from None
        return offset, len(block)

    def read(self, offset: int, size: int) -> bytes:
        """A block that was written."""
        with self._lock:
            self._file.seek(offset)
            return self._file.read(size)


class History:
    """A row for each track and instant, of one estimator or of the truth, in order of time."""

    def __init__(self, spool: Spool, size: int, with_cov: bool) -> None:
        fields = [("time", np.int64), ("track", np.int64), ("mean", float, (size,))]
        self._dtype = np.dtype(fields + [("cov", float, (size, size))] * with_cov)
        self._spool, self._pending = spool, bytearray()
        self._written: list[tuple[int, int]] = []
        self.rows, self.with_cov = 0, with_cov

    def add(self, time: int, ids: Ints, mean: Floats, cov: Floats | None = None) -> None:
        """Of a batch's rows, those of the first run are kept."""
        if not (count := int(np.searchsorted(ids, 1 << RUN_SHIFT))):
            return
        rows = np.empty(count, self._dtype)
        rows["time"], rows["track"], rows["mean"] = time, ids[:count], mean[:count]
        if cov is not None:
            rows["cov"] = cov[:count]
        self.rows += count
        self._pending += rows.tobytes()
        if len(self._pending) >= _BLOCK:
            self._written.append(self._spool.write(bytes(self._pending)))
            self._pending.clear()

    def blocks(self) -> Iterator[Rows]:
        """All rows, a few at a time. There is at least one block, which may be empty."""
        for place in self._written:
            yield np.frombuffer(self._spool.read(*place), self._dtype)
        yield np.frombuffer(bytes(self._pending), self._dtype)

    def whole(self) -> dict[str, Any]:
        """Each field as one array."""
        columns = {name: np.empty(self.rows, self._dtype[name]) for name in self._dtype.names or ()}
        start = 0
        for block in self.blocks():
            for name, column in columns.items():
                column[start : start + len(block)] = block[name]
            start += len(block)
        return columns
