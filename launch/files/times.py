"""A column of times, however they are written, as exact nanoseconds."""

import re
import warnings
from collections.abc import Callable
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal, InvalidOperation
from typing import Literal, NamedTuple

import numpy as np

from ...nodes.arrays import Ints
from .columns import NANOSECONDS
from .table import Table

# Times of one kind can share an origin. "local" is a date with no zone.
Kind = Literal["elapsed", "absolute", "local"]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNIX_FROM, _UNIX_TO = 10**8, 4 * 10**9  # seconds: 1973 to 2096, a range narrower than a unit step
_SERIAL_FROM, _SERIAL_TO = 25_569, 53_000  # days from 1900: 1970 to 2045
_SHORT_DATE = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d{2})(?!\d),?")


class Times(NamedTuple):
    ns: Ints
    kind: Kind


class _Unreadable(Exception):
    """Raised with the problem of one cell."""


def read_times(table: Table) -> Times:
    cells = table.cells["time"]
    if _decimal(table.plain(cells[0])) is not None:
        return _numeric(table)
    return _Dates(table).read()


def _convert(table: Table, parse: Callable[[str], int]) -> Ints:
    """The rows of one scan repeat their time, which is then parsed once."""
    times, last, value = [], None, 0
    for row, cell in enumerate(table.cells["time"]):
        if cell != last:
            try:
                if not cell:
                    raise _Unreadable("the time is missing; fill it in, or remove the row")
                last, value = cell, parse(cell)
                if abs(value) >= 2**62:
                    raise _Unreadable(f"'{cell}' is out of range; check it, and its unit")
            except _Unreadable as problem:
                table.fail(row, "time", str(problem))
        times.append(value)
    return np.array(times, np.int64)


def _decimal(text: str) -> Decimal | None:
    try:
        value = Decimal(text)
    except InvalidOperation:
        return None
    return value if value.is_finite() and value.adjusted() < 30 else None


def _numeric(table: Table) -> Times:
    """Without a stated unit, a number is seconds unless it is a Unix time in some finer unit."""
    first = abs(Decimal(table.plain(table.cells["time"][0])))
    unit = table.unit("time")
    if unit is None and first >= _UNIX_TO:
        unit = next(
            (
                u
                for u in ("ms", "us", "ns")
                if _UNIX_FROM <= first * NANOSECONDS[u] / 10**9 < _UNIX_TO
            ),
            None,
        )
        if unit is None:
            table.fail(0, "time", 'the unit is unclear; state it with units = { time = "ms" }')
    factor = NANOSECONDS[unit or "s"]

    def parse(cell: str) -> int:
        if (value := _decimal(table.plain(cell))) is None:
            raise _Unreadable(f"'{cell}' is not a number like the first time; correct or remove it")
        return round(value * factor)

    ns = _convert(table, parse)
    serial = unit is None and _SERIAL_FROM < first < _SERIAL_TO
    if serial and (np.diff(np.unique(ns)) < 10**6).any():
        problem = "these may be a spreadsheet's days"
        table.fail(0, "time", f'{problem}; state units = {{ time = "d" }}, or "s" if they are not')
    return Times(
        ns, "absolute" if first * factor >= _UNIX_FROM * 10**9 and unit != "d" else "elapsed"
    )


class _Dates:
    def __init__(self, table: Table) -> None:
        self._table = table
        self._zone = zone_named(table.dialect.timezone) if table.dialect.timezone else None
        self._zoned: bool | None = None
        self._day_first = self._find_order()

    def read(self) -> Times:
        ns = _convert(self._table, self._parse)
        if ns.max() < 86_400 * 10**9:  # times of day
            for row in np.flatnonzero(np.abs(np.diff(ns)) > 43_200 * 10**9)[:1]:
                self._table.fail(int(row) + 1, "time", "midnight may have passed; add the dates")
        return Times(ns, "absolute" if self._zoned else "local")

    def _parse(self, cell: str) -> int:
        moment = self._moment(cell)
        if moment.tzinfo is None and self._zone:
            moment = moment.replace(tzinfo=self._zone)
            if moment.utcoffset() != moment.replace(fold=1).utcoffset():
                raise _Unreadable(f"'{cell}' falls in a change of the clocks; write its UTC offset")
        if self._zoned is None:
            self._zoned = moment.tzinfo is not None
        if self._zoned != (moment.tzinfo is not None):
            raise _Unreadable('times with and without a zone are mixed; state timezone = "UTC"')
        since = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
        finer = re.search(r":\d\d[.,]\d{6}(\d{1,3})", cell)
        return since // timedelta(microseconds=1) * 1000 + int(
            finer[1].ljust(3, "0") if finer else 0
        )

    def _moment(self, cell: str) -> datetime:
        text = cell
        if short := _SHORT_DATE.match(cell):
            a, b, year = int(short[1]), int(short[3]), int(short[4])
            day, month = (a, b) if self._day_first else (b, a)
            year += 0 if year > 99 else 2000 if year < 70 else 1900
            text = f"{year}-{month:02}-{day:02}{cell[short.end() :]}"
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            pass
        from dateutil import parser

        # dateutil takes "UTC+2" for two hours behind, and a 13th month for the day.
        text = re.sub(r"(UTC|GMT)(?=[-+]\d)", "", text)
        try:
            if _decimal(text) is not None or re.match(r"\d{4}[-/](1[3-9]|[2-9]\d)", text):
                raise ValueError
            with warnings.catch_warnings(action="error"):  # of a zone that it does not know
                return parser.parse(text, default=datetime(1970, 1, 1))
        except (ValueError, OverflowError, Warning):
            raise _Unreadable(
                f"cannot read '{cell}' as a time; write seconds, or 2024-04-03T12:00:00+02:00"
            ) from None

    def _find_order(self) -> bool:
        if self._table.dialect.date_order:
            return self._table.dialect.date_order == "dmy"
        doubtful = None
        for row, cell in enumerate(self._table.cells["time"]):
            if short := _SHORT_DATE.match(cell):
                a, b = int(short[1]), int(short[3])
                if a > 12 or b > 12 or short[2] == ".":  # nobody writes month.day.year
                    return b <= 12
                if a != b and doubtful is None:
                    doubtful = row
        if doubtful is not None:
            cell = self._table.cells["time"][doubtful]
            remedy = 'state date_order = "dmy" or "mdy"'
            self._table.fail(doubtful, "time", f"'{cell}' is ambiguous; {remedy}")
        return True


def zone_named(name: str) -> tzinfo:
    """A zone such as `Europe/Oslo`, `UTC` or `+02:00`."""
    if re.fullmatch(r"[-+]\d\d:?\d\d", name):
        zone = datetime.fromisoformat(f"2000-01-01T00:00{name}").tzinfo
    else:
        from dateutil import tz

        zone = tz.gettz(name) if re.fullmatch(r"[A-Za-z_/-]+", name) else None
    if zone is None:
        raise ValueError(f"'{name}' is no time zone; write it as Europe/Oslo, UTC or +02:00")
    return zone
