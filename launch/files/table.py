"""The one reader of users' CSV files. No row with anything in it is passed over."""

import csv
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NoReturn, Protocol

import numpy as np

from ...nodes.arrays import Floats
from ..errors import BadInput, choices
from .columns import COLUMNS, match, tidy, unit_named
from .text import read_text

_DELIMITERS = ",;\t| "
_LINES_ABOVE_HEADER = 100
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
        self.path, self.dialect = path, dialect
        self._places: dict[str, int] = {}
        self._units: dict[str, str] = {}
        # A wrong guess at a legacy code page can garble a label, but never a number.
        stream = io.StringIO(read_text(path, dialect.encoding, fallback="cp1252"))
        self._find_header(stream, wanted)
        self.lines: list[int] = []
        self.cells: dict[str, list[str]] = {name: [] for name in self._places}
        for line, row in self._rows(stream):
            self.lines.append(line)
            for name, place in self._places.items():
                self.cells[name].append(row[place].strip())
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

    def fail(self, row: int, name: str, problem: str) -> NoReturn:
        place = self._places[name]
        raise BadInput(
            f"{self.path}, line {self.lines[row]}, column {place + 1} "
            f"('{self._headings[place]}'): {problem}"
        )

    def unit(self, name: str) -> str | None:
        """The unit that the scenario or else the heading states."""
        unit = unit_named(self.dialect.units.get(name, "")) or self._units[name]
        if unit and COLUMNS[name].units and unit not in COLUMNS[name].units:
            raise BadInput(
                f"{self.path}, line {self._header_line}: '{unit}' is no unit for {name}. State one "
                f'with units = {{ {name} = "..." }}; {choices(unit, COLUMNS[name].units)}'
            )
        return unit or None

    def plain(self, cell: str) -> str:
        """A number as Python writes it."""
        cell = cell.replace("\u2212", "-")
        if _GROUPED[self._decimal].fullmatch(cell):
            cell = re.sub(rf"[^-+\d{self._decimal}]", "", cell)
        elif self._decimal == "," and "." in cell:
            return f"({cell})"  # not a number in this file
        return cell.replace(",", ".") if self._decimal == "," else cell

    def numbers(self, names: Sequence[str], rows: Sequence[int]) -> Floats:
        """(rows, names), in SI units."""
        self.require(*names)
        return np.column_stack([self._numbers(name, rows) for name in names])

    def _numbers(self, name: str, rows: Sequence[int]) -> Floats:
        cells = self.cells[name]
        values = np.empty(len(rows))
        for i, row in enumerate(rows):
            try:
                values[i] = float(cells[row] if self._decimal == "." else self.plain(cells[row]))
            except ValueError:
                values[i] = _number_or_nan(self.plain(cells[row]))
        for i in np.flatnonzero(~(np.abs(values) < 1e20))[:1]:
            cell = cells[rows[i]]
            problem = f"'{cell}' is not a usable number" if cell else "the value is missing"
            mark = f" (this file's decimal mark is '{self._decimal}')" if cell else ""
            self.fail(rows[i], name, f"{problem}{mark}; correct it, or remove the row")
        return values * COLUMNS[name].units.get(self.unit(name) or "", 1.0)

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
        raise BadInput(
            f"{self.path}: no header with 'time' and any of {', '.join(wanted[1:])}; the file has "
            f"'{(time_only or first or '')[:200]}'. Add a header, or name the columns with "
            'columns = { time = "...", ... }'
        )

    def _data_follows(self, stream: io.StringIO) -> bool:
        """Tells a header from a title that happens to name columns, and has the header below it."""
        position = stream.tell()
        below = next((line for line in stream if line.strip(_DELIMITERS + '\n"')), "0")
        stream.seek(position)
        return bool(re.search(r"\d", below)) or self._delimiter != " "

    def _places_of(self, name: str) -> list[tuple[int, str]]:
        column = COLUMNS[name]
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
                    yield line, row + [""] * (width - len(row))
                line = self._header_line + reader.line_num + 1
        except csv.Error as error:
            raise BadInput(f"{self.path}, line {line}: {error}; look for a stray quote") from None

    def _quotes_close(self, row: list[str]) -> bool:
        """A note may span lines, but a stray quote swallows whole rows into one cell."""
        lines = [line for cell in row for line in cell.split("\n")[1:]]
        return all(line.count(self._delimiter) < len(self._headings) - 1 for line in lines)

    def _find_decimal_mark(self) -> str:
        """Decided by the first number that can be read only one way."""
        doubtful = None
        for name, cells in self.cells.items():
            if name == "target" or "," not in "".join(cells):
                continue
            for row, cell in enumerate(cells):
                if "," in cell and re.fullmatch(r"[-+\u2212\d.,' \xa0\u202feE]+", cell):
                    if not _GROUPED["."].fullmatch(cell.replace("\u2212", "-")):
                        return ","
                    if "." in cell or cell.count(",") > 1:
                        return "."
                    doubtful = doubtful or (row, name, cell)
        if doubtful is None or any(
            re.fullmatch(r"[-+]?\d*\.(\d{1,2}|\d{4,})", cell)
            for name, cells in self.cells.items()
            if name != "target"
            for cell in cells
        ):
            return "."
        if self._delimiter != ";":
            row, name, cell = doubtful
            self.fail(row, name, f'"{cell}" is ambiguous; state decimal = "," or decimal = "."')
        return ","


def _number_or_nan(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan
