"""A CSV file of truth or of measurements, as numbers sorted by time."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...nodes.arrays import Floats, Ints
from ..errors import BadInput
from .table import Dialect, Table
from .times import Kind, read_times

_AXES = ("x", "y", "z")
_GEODETIC = ("latitude", "longitude", "altitude")


class Samples(NamedTuple):
    """Rows with values. `instants` also has the times of empty scans."""

    path: Path
    kind: Kind
    instants: Ints
    time: Ints
    values: Floats
    geodetic: bool = False  # `values` are latitude, longitude and perhaps altitude
    labels: list[str] | None = None
    velocities: Floats | None = None
    origins: Floats | None = None  # of a moving sensor, one for each of `instants`

    def local(self, origin: Sequence[float] | None) -> Floats:
        """`values`, with geodetic positions turned into east, north and up from `origin`."""
        if not self.geodetic or origin is None:
            return self.values
        from pymap3d import geodetic2enu

        dims = self.values.shape[1]
        height = self.values[:, 2] if dims == 3 else origin[2]
        enu = geodetic2enu(
            self.values[:, 0], self.values[:, 1], height, origin[0], origin[1], origin[2]
        )
        return np.column_stack(enu[:dims])


def read_truth(path: Path, dialect: Dialect, dims: int) -> Samples:
    rates = [f"v{axis}" for axis in _AXES[:dims]]
    table = Table(path, ["time", *_AXES[:dims], *_GEODETIC[:dims], *rates, "target"], dialect)
    samples, rows = _read(table, _position_columns(table, dims), blanks=False)
    if any(map(table.has, rates)):
        samples = samples._replace(velocities=table.numbers(rates, rows))
    counts = dict.fromkeys(samples.labels or [""], 0)
    first: dict[tuple[str, int], int] = {}
    for i, key in enumerate(
        zip(samples.labels or [""] * len(rows), samples.time.tolist(), strict=True)
    ):
        if (j := first.setdefault(key, i)) == i:
            counts[key[0]] += 1
        elif (samples.values[i] != samples.values[j]).any():
            table.fail(
                rows[i],
                "time",
                f"line {table.lines[rows[j]]} has another position at this time; remove one, "
                "or add a `target` column if they are different targets",
            )
    for label in (label for label, count in counts.items() if count < 2):
        whose = f"target '{label}'" if label else "a path"
        raise BadInput(f"{path}: {whose} needs rows at two different times at least")
    return samples


def read_measurements(path: Path, dialect: Dialect, names: Sequence[str], dims: int) -> Samples:
    """`names` are the measured columns. Positions may come as latitude and longitude instead."""
    place = [f"sensor_{axis}" for axis in _AXES[:dims]]
    cartesian = names[0] == "x"
    others = _GEODETIC[:dims] if cartesian else ()
    table = Table(path, ["time", *names, *others, *place, "target"], dialect)
    samples, _ = _read(table, _position_columns(table, dims) if cartesian else names, blanks=True)
    if any(map(table.has, place)):
        first = np.unique(read_times(table).ns, return_index=True)[1]
        samples = samples._replace(origins=table.numbers(place, first.tolist()))
    return samples


def read_errors(path: Path, dialect: Dialect) -> Samples:
    """A calibration: one sensor's measurements less the truth."""
    table = Table(path, ["time", "error"], dialect)
    samples, rows = _read(table, ["error"], blanks=True)
    if not rows:
        raise BadInput(f"{path}: every error is blank")
    for i in np.flatnonzero(np.diff(samples.time) == 0)[:1]:
        table.fail(rows[i], "time", f"line {table.lines[rows[i + 1]]} has this time too; keep one")
    return samples


def _position_columns(table: Table, dims: int) -> Sequence[str]:
    geodetic = not table.has("x", "y") and (table.has("latitude") or table.has("longitude"))
    return (_GEODETIC if geodetic else _AXES)[:dims]


def _read(table: Table, names: Sequence[str], blanks: bool) -> tuple[Samples, list[int]]:
    """The samples, and the table's row for each. Their order never depends on the file's."""
    table.require(*names)
    times = read_times(table)
    columns = zip(*(table.cells[name] for name in names), strict=True)
    filled = np.array([row for row, cells in enumerate(columns) if any(cells) or not blanks], int)
    values = table.numbers(names, filled.tolist())
    geodetic = names[0] == "latitude"
    for column, limit in enumerate((90, 360) if geodetic else ()):
        for i in np.flatnonzero(np.abs(values[:, column]) > limit)[:1]:
            table.fail(int(filled[i]), names[column], f"beyond ±{limit} degrees; check the column")
    order = np.lexsort([*values.T[::-1], times.ns[filled]])
    rows = filled[order].tolist()
    labels = None
    if table.has("target"):
        labels = [table.cells["target"][row] for row in rows]
        if "" in labels:
            table.fail(rows[labels.index("")], "target", "the target is missing; fill it in")
    found = Samples(
        table.path, times.kind, np.unique(times.ns), times.ns[rows], values[order], geodetic, labels
    )
    return found, rows
