"""The first run's tracks and truth at every scored instant, kept whole without filling memory."""

import functools
import tempfile
import threading
import weakref
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ...nodes.maths.arrays import Floats, Ints

Rows = NDArray[Any]  # with the fields time (ns), track, mean and, for estimates, cov

_IN_MEMORY = 4 << 20  # bytes; an ordinary run stays below, and so holds no file open
_BLOCK = 128 << 10  # bytes written, and read back, at a time
_SEEKING = threading.Lock()


class Spool:
    """Blocks of bytes: in memory while they are few, and then in a temporary file with no name."""

    def __init__(self) -> None:
        self._size = 0

    @functools.cached_property
    def _file(self) -> IO[bytes]:
        """Opened late, so that a spool with nothing in it can go to another process."""
        file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file

    def write(self, block: bytes) -> tuple[int, int]:
        """Returns the offset and size to `read` it by."""
        try:
            with _SEEKING:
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
        with _SEEKING:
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

    def add(self, time: Ints | int, numbers: Ints, mean: Floats, cov: Floats | None = None) -> None:
        """Rows of the first run."""
        rows = np.empty(len(numbers), self._dtype)
        rows["time"], rows["track"], rows["mean"] = time, numbers, mean
        if cov is not None:
            rows["cov"] = cov
        self.rows += len(rows)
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
