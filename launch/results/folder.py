"""A folder of results that appears whole, and never at the cost of an earlier one."""

import contextlib
import errno
import itertools
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..errors import BadInput

RESULTS = Path("results")
_LAST = "summary.json"  # moved last, so that it vouches for the others
_RECORDING = "bus.mcap"
GEOJSON = "tracks.geojson"


class Folder(NamedTuple):
    """Where results go, and the draft in which they are written first."""

    path: Path
    draft: Path  # files go here until all are written

    @property
    def recording(self) -> Path:
        """In its final place from the start, to outlive a kill, unless that would spoil a run."""
        return (self.draft if (self.path / _LAST).exists() else self.path) / _RECORDING


def numbered_folder(name: str, parent: Path = RESULTS) -> Path:
    """A new `NAME-N` in `parent`. Making it claims it, so two runs at once cannot share one."""
    stem = re.sub(r"[^\w.-]+", "-", name)
    for number in itertools.count(1):
        with contextlib.suppress(FileExistsError):
            (path := parent / f"{stem}-{number}").mkdir(parents=True)
            return path
    raise AssertionError


@contextlib.contextmanager
def results_folder(out: Path | None, name: str, overwrite: bool = False) -> Iterator[Folder]:
    """Check before the run that its results can be kept, and put them in place after it."""
    try:
        made = out is None or not out.exists()
        path = out or numbered_folder(name)
        path.mkdir(parents=True, exist_ok=True)
        draft = path / Path(tempfile.mkdtemp(prefix=".draft-", dir=path)).name
    except OSError as error:
        raise BadInput(f"cannot write to {out or RESULTS}: {error.strerror}") from None
    try:
        if not overwrite and any(other != draft for other in path.iterdir()):
            raise BadInput(f"{path} is not empty; choose another --out, or add --overwrite")
        yield Folder(path, draft)
        written = sorted(os.listdir(draft), key=lambda file: file == _LAST)
        if _LAST in written and (path / _LAST).exists():
            for file in (_RECORDING, GEOJSON):  # of the run that is overwritten
                (path / file).unlink(missing_ok=True)
        for file in written:
            (draft / file).replace(path / file)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        problem = f"cannot write to {path}: {error.strerror}. Earlier results are untouched"
        raise OSError(problem) from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        if made:
            with contextlib.suppress(OSError):
                path.rmdir()
