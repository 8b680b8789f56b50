"""The one reader of users' CSV files. No row is passed over without a note."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NoReturn, Protocol

import numpy as np

from ...nodes.maths.arrays import Floats, Ints
from ..errors import BadInput, choices
from .columns import COLUMNS, LABELS, column_named, is_missing, match, tidy, unit_named
from .notes import Notes
from .text import read_text

_DELIMITERS = ",;\t| "
_LINES_ABOVE_HEADER = 100
_NAMED = 12  # of the wanted columns, in a message
_WITNESSES = 20  # rows that show a fixed count of decimals
_LARGEST = 1e20  # beyond it a number is a logger's mark for no value, as 3.4e38 is
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([,' \xa0\u202f]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([.' \xa0\u202f]\d{3})+(,\d*)?"),
}


class Dialect(Protocol):
    """What a scenario may say about a file, where the file does not say it itself."""

    @property
    def columns(self) -> Mapping[str, str]: ...
    @property
    def units(self) -> Mapping[str, str]: ...
    @property
    def encoding(self) -> str | None: ...
    @property
    def decimal(self) -> str | None: ...
    @property
    def date_order(self) -> str | None: ...
    @property
    def timezone(self) -> str | None: ...


class Table:
    """The cells of the columns named in `wanted`, as far as the file has them."""

    def __init__(self, path: Path, wanted: Sequence[str], dialect: Dialect) -> None:
        self.path, self.dialect, self._wanted = path, dialect, wanted
        self.notes = Notes(path)
        self._places: dict[str, int] = {}
        self._units: dict[str, str] = {}
        # A wrong guess at a legacy code page can garble a label, but never a number.
        text = read_text(path, dialect.encoding, fallback="cp1252").rstrip("\0")
        stream = io.StringIO(text)
        self._find_header(stream, wanted)
        self.lines: list[int] = []
        self.cells: dict[str, list[str]] = {name: [] for name in self._places}
        self._read_cells(stream, ended=text.rstrip(_DELIMITERS).endswith("\n"))
        if not self.lines:
            raise BadInput(f"{path}: there are no rows under the header")
        self._decimal = dialect.decimal or self._find_decimal_mark()

    def has(self, *names: str) -> bool:
        return all(name in self._places for name in names)

    def require(self, *names: str) -> None:
        for name in names:
            if not self.has(name):
                raise BadInput(
                    f"{self.path}, line {self._header_line}: no column '{name}' among "
                    f'{", ".join(self._headings)}. Name it with columns = {{ {name} = "..." }}'
                )

    def heading(self, name: str) -> str:
        """As the file writes it."""
        return self._headings[self._places[name]]

    def unread_headings(self) -> list[str]:
        """Those of the file's columns that are not wanted."""
        read = set(self._places.values())
        return [text for place, text in enumerate(self._headings) if text and place not in read]

    def keep_only(self, name: str, value: str) -> None:
        """Forget the rows that have another value in this column."""
        kept = [cell == value for cell in self.cells[name]]
        self.lines = list(itertools.compress(self.lines, kept))
        self.cells = {n: list(itertools.compress(cells, kept)) for n, cells in self.cells.items()}

    def fail(self, row: int, name: str, problem: str) -> NoReturn:
        place = self._places[name]
        raise BadInput(
            f"{self.path}, line {self.lines[row]}, column {place + 1} "
            f"('{self._headings[place]}'): {problem}"
        )

    def note(self, text: str, rows: Iterable[int]) -> None:
        """Say something of these rows, if there are any. `{}` stands for their count."""
        self.notes.rows(text, (self.lines[row] for row in rows))

    def stated_unit(self, name: str) -> str:
        """The unit that the scenario or else the file states, whether known or not."""
        return unit_named(self.dialect.units.get(name, "")) or self._units[name]

    def unit(self, name: str) -> str | None:
        """The stated unit, which must be one that the column can have."""
        unit = self.stated_unit(name)
        if unit and column_named(name).units and unit not in column_named(name).units:
            raise BadInput(
                f"{self.path}, line {self._header_line}: '{unit}' is no unit for {name}. State one "
                f'with units = {{ {name} = "..." }}; {choices(unit, column_named(name).units)}'
            )
        return unit or None

    def plain(self, cell: str) -> str:
        """A number as Python writes it."""
        cell = cell.replace("\u2212", "-")
        if self._decimal == "." and cell.replace(".", "").isdecimal():
            return cell
        if _GROUPED[self._decimal].fullmatch(cell):
            cell = re.sub(rf"[^-+\d{self._decimal}]", "", cell)
        elif self._decimal == "," and "." in cell:
            return f"({cell})"  # not a number in this file
        return cell.replace(",", ".") if self._decimal == "," else cell

    def numbers(self, names: Sequence[str], rows: Ints) -> Floats:
        """(rows, names), in SI units. A missing value is NaN, and an absurd one infinite."""
        self.require(*names)
        return np.column_stack([self._numbers(name, rows.tolist()) for name in names])

    def _numbers(self, name: str, rows: list[int]) -> Floats:
        cells = self.cells[name]
        values = np.empty(len(rows))
        for i, row in enumerate(rows):
            try:
                values[i] = float(cells[row] if self._decimal == "." else self.plain(cells[row]))
            except ValueError:
                values[i] = self._unusual_number(name, row)
        values[np.abs(values) >= _LARGEST] = np.inf
        return values * column_named(name).units.get(self.unit(name) or "", 1.0)

    def _unusual_number(self, name: str, row: int) -> float:
        cell = self.cells[name][row]
        try:
            return np.nan if is_missing(cell) else float(self.plain(cell))
        except ValueError:
            mark = f"this file's decimal mark is '{self._decimal}'"
            problem = f"'{cell}' is not a usable number ({mark}); correct it, or remove the row"
            self.fail(row, name, problem)

    def _find_header(self, stream: io.StringIO, wanted: Sequence[str]) -> None:
        """The header is the first line that names a time column and another wanted one."""
        first = time_only = None
        for number in range(1, _LINES_ABOVE_HEADER + 1):
            line = stream.readline()[: csv.field_size_limit()]
            first = first or line.strip()
            for delimiter in _DELIMITERS:
                row = next(
                    csv.reader([line.strip("\n")], delimiter=delimiter, skipinitialspace=True)
                )
                self._header_line, self._delimiter = number, delimiter
                self._headings = [cell.strip() for cell in row]
                found = {name: hits for name in wanted if (hits := self._places_of(name))}
                if "time" in found and len(found) > 1 and self._data_follows(stream):
                    self._adopt(found, wanted)
                    return
                if "time" in found and len(row) > 1:
                    time_only = time_only or line.strip()
        others = ", ".join(wanted[1:_NAMED])
        raise BadInput(
            f"{self.path}: no header with 'time' and any of {others}; the file has "
            f"'{(time_only or first or '')[:200]}'. Add a header, or name the columns with "
            'columns = { time = "...", ... }'
        )

    def _data_follows(self, stream: io.StringIO) -> bool:
        """Tells a header from a title that happens to name columns, and has the header below it."""
        position = stream.tell()
        below = next((line for line in stream if line.strip(_DELIMITERS + '\n"')), "0")
        stream.seek(position)
        units = {unit for name in (*COLUMNS, *self._wanted) for unit in column_named(name).units}
        has_units = any(_unit_in(word) in units for word in below.split()[1:])
        titled = "time" in map(tidy, below.split())
        return bool(re.search(r"\d", below)) or (has_units and not titled) or self._delimiter != " "

    def _places_of(self, name: str) -> list[tuple[int, str]]:
        column = column_named(name)
        stated = self.dialect.columns.get(name)
        claimed = {tidy(heading) for heading in self.dialect.columns.values()}
        for alias in [tidy(stated)] if stated else [name, *column.aliases]:
            units = [
                (place, match(tidy(heading), alias, column.units))
                for place, heading in enumerate(self._headings)
                if stated or tidy(heading) not in claimed
            ]
            if hits := [(place, unit) for place, unit in units if unit is not None]:
                return hits
        return []

    def _adopt(self, found: dict[str, list[tuple[int, str]]], wanted: Sequence[str]) -> None:
        where = f"{self.path}, line {self._header_line}"
        for name, heading in self.dialect.columns.items():
            if name in wanted and name not in found:
                known = choices(heading, self._headings, "the file has")
                raise BadInput(f"{where}: no column '{heading}' for {name}; {known}")
        for name, hits in found.items():
            if len(hits) > 1:
                places = " and ".join(str(place + 1) for place, _ in hits)
                raise BadInput(f"{where}: columns {places} are both '{name}'; rename one")
            place, unit = hits[0]
            stated = re.search(r"[(\[]\s*(.*?)\s*[)\]]$", self._headings[place])
            self._places[name] = place
            self._units[name] = unit or (unit_named(stated[1]) if stated else "")
            # A heading that the scenario names whole, as `SOG_knots`, still tells its unit.
            _, joined, suffix = tidy(self._headings[place]).rpartition("_")
            if joined and name != "time" and unit_named(suffix) in column_named(name).units:
                self._units[name] = self._units[name] or unit_named(suffix)

    def _rows(self, stream: io.StringIO) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(stream, delimiter=self._delimiter, skipinitialspace=True)
        width = max(place + 1 for place, heading in enumerate(self._headings) if heading)
        width = len(self._headings) if self._delimiter != "," else width
        line = self._header_line + 1
        try:
            for row in reader:
                if len(row) > width and "".join(row[width:]).strip():
                    raise BadInput(
                        f"{self.path}, line {line}, column {width + 1}: {len(row)} cells under "
                        f"{width} headings. Quote any cell that holds a '{self._delimiter}'"
                    )
                if reader.line_num + self._header_line > line and not self._quotes_close(row):
                    raise BadInput(f"{self.path}, line {line}: a quote is opened and not closed")
                if "".join(row).strip():
                    yield line, row
                line = self._header_line + reader.line_num + 1
        except csv.Error as error:
            raise BadInput(f"{self.path}, line {line}: {error}; look for a stray quote") from None

    def _read_cells(self, stream: io.StringIO, ended: bool) -> None:
        """`ended` is whether the last line has a line end."""
        columns = [(self.cells[name].append, place) for name, place in self._places.items()]
        width, clock = max(self._places.values()) + 1, self._places["time"]
        headings = [tidy(heading) for heading in self._headings]
        repeats, units, length, before = [], None, 0, 0
        for line, row in self._rows(stream):
            before, length = length, len(row)
            if length < width:
                row += [""] * (width - length)
            if not row[clock][:1].isdecimal():
                if row == units or all(tidy(row[i]) == headings[i] for _, i in columns):
                    repeats.append(line)
                    continue
                if not self.lines and units is None and self._adopt_units(line, row):
                    units = row
                    continue
            self.lines.append(line)
            for append, place in columns:
                append(row[place].strip())
        self.notes.rows("left out {} repeating the header", repeats)
        if not ended and len(self.lines) > 1 and self._is_cut_off(length, before):
            self.notes.rows("left out {} cut off by the end of the file", [self.lines.pop()])
            for cells in self.cells.values():
                cells.pop()

    def _adopt_units(self, line: int, row: list[str]) -> bool:
        """Take the units from the row under the header, if that is what it holds."""
        units = {
            n: _unit_in(row[place]) for n, place in self._places.items() if column_named(n).units
        }
        numeric = any(re.match(r"[-+.,\u2212]*\d", unit) for unit in units.values())
        if numeric or not any(unit in column_named(name).units for name, unit in units.items()):
            return False
        for name, unit in units.items():
            if unit and self._units[name] not in ("", unit) and name not in self.dialect.units:
                raise BadInput(
                    f"{self.path}, line {line}: {name} is in '{unit}' here and in "
                    f"'{self._units[name]}' above. State which with units = {{ {name} = \"...\" }}"
                )
            self._units[name] = unit or self._units[name]
        used = ", ".join(f"{name} in {self.stated_unit(name)}" for name in units if units[name])
        self.notes.say(f"read line {line} as units ({used})")
        return True

    def _is_cut_off(self, length: int, before: int) -> bool:
        """Whether the last row, of `length` cells, stops short in or before a column that is read.

        A number is known to be cut only if those above it all have one greater count of decimals.
        """
        name = max(self._places, key=self._places.__getitem__)
        if length > self._places[name] + 1:
            return False
        *above, last = self.cells[name][-_WITNESSES - 1 :]
        if length < before or not column_named(name).units:
            return length < before
        if re.fullmatch(r"[-+]?[\d.,]+[eE][-+]?", last):
            return True
        if name == "time" and ":" in above[-1]:
            return all(len(cell) == len(above[-1]) > len(last) for cell in above)
        counts = {_decimals(cell) for cell in above}
        fixed = len(above) == _WITNESSES and len(counts) == 1
        fixed = fixed and any(cell.endswith("0") for cell in above)  # so zeros are not trimmed
        return fixed and not is_missing(last) and _decimals(last) < min(counts)

    def _quotes_close(self, row: list[str]) -> bool:
        """A note may span lines, but a stray quote swallows whole rows into one cell."""
        lines = [line for cell in row for line in cell.split("\n")[1:]]
        return all(line.count(self._delimiter) < len(self._headings) - 1 for line in lines)

    def _find_decimal_mark(self) -> str:
        """Decided by most of the numbers that can be read only one way."""
        doubtful, commas = None, 0
        columns = {name: cells for name, cells in self.cells.items() if name not in LABELS}
        for name, cells in columns.items():
            for row, cell in enumerate(cells if "," in "".join(cells) else ()):
                if "," in cell and re.fullmatch(r"[-+\u2212\d.,' \xa0\u202feE]+", cell):
                    if not _GROUPED["."].fullmatch(cell.replace("\u2212", "-")):
                        commas += 1
                    elif "." not in cell and cell.count(",") == 1:
                        doubtful = doubtful or (row, name, cell)
                if commas > _WITNESSES:
                    return ","
        if not commas and doubtful is None:
            return "."
        points = sum(
            bool(re.fullmatch(r"[-+]?(\d*\.(\d{1,2}|\d{4,})|\d+(,\d{3})+(,\d{3}|\.\d*))", cell))
            for cells in columns.values()
            for cell in cells
        )
        if commas or points or doubtful is None:
            return "," if commas >= points else "."
        if self._delimiter != ";":
            row, name, cell = doubtful
            self.fail(row, name, f'"{cell}" is ambiguous; state decimal = "," or decimal = "."')
        return ","


def _unit_in(cell: str) -> str:
    """A cell of a row of units, such as `[km]`."""
    text = cell.strip("#()[] ")
    return "" if is_missing(text) else unit_named(text)


def _decimals(cell: str) -> int:
    return len(found[1]) if (found := re.fullmatch(r"[-+]?\d*[.,](\d*)", cell)) else 0
