"""A CSV file of a link's delay, loss and bit rate over time."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...nodes.maths.arrays import Floats, Ints
from ..errors import BadInput
from .columns import TRACE_COLUMNS
from .table import Dialect, Table
from .times import read_times

_LIMITS = {
    "delay": (1e7, "a delay is from 0 to 10,000,000 s"),
    "loss": (1.0, 'a loss is from 0 to 1; for percent, state units = { loss = "%" }'),
    "bit_rate": (1e12, "a bit rate is from 0 to 1e12 bit/s"),
}


class Trace(NamedTuple):
    """Rows in order of time, one for each. `columns` are those that the file has, in SI units."""

    kind: str  # of times, in words
    time: Ints
    columns: dict[str, Floats]
    notes: list[str]


def read_trace(path: Path, dialect: Dialect) -> Trace:
    """A blank cell keeps the value before it, or else takes the first."""
    table = Table(path, ["time", *TRACE_COLUMNS], dialect)
    times = read_times(table)
    order = np.argsort(times.ns, kind="stable")
    time, rows = times.ns[order], times.rows[order]
    last = np.append(np.diff(time) > 0, True)
    table.note("left out {} whose time comes again", rows[~last])
    time, rows = time[last], rows[last]
    columns = {name: _column(table, name, rows) for name in TRACE_COLUMNS if table.has(name)}
    if others := table.unread_headings():
        table.notes.say(f"ignored {', '.join(others)}, as a trace has delay, loss and bit_rate")
    return Trace(times.kind, time, columns, list(table.notes.sentences))


def _column(table: Table, name: str, rows: Ints) -> Floats:
    values, (most, limits) = table.numbers([name], rows)[:, 0], _LIMITS[name]
    for row in rows[(values < 0) | (values > most)][:1]:
        table.fail(row, name, f"'{table.cells[name][row]}' is impossible: {limits}")
    known = ~np.isnan(values)
    if not known.any():
        raise BadInput(f"{table.path}: {name} is blank in every row; fill it in, or remove it")
    table.note(f"kept the {name} as it was in {{}} with none", rows[~known])
    return values[known][np.maximum(np.cumsum(known) - 1, 0)]
