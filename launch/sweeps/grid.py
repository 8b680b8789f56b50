"""The cells of a sweep, each known by a hash of everything that its figures depend on."""

import functools
import hashlib
import itertools
import json
import math
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import BadInput, NodeFailure
from ..running.runner import run
from ..scenario.loading import Scenario, plan_of, read_document, with_changes

MAX_CELLS = 10_000


class Cell(NamedTuple):
    values: dict[str, Any]
    document: dict[str, Any]
    source: str
    folder: Path
    key: str
    error: str | None = None  # found before running


class Grid:
    def __init__(self, source: str, changes: dict[str, Any], axes: dict[str, list[Any]]) -> None:
        """A cell that is refused only fails. If all are, the mistake is in the sweep itself."""
        if (count := math.prod(map(len, axes.values()))) > MAX_CELLS:
            raise BadInput(f"{count:,} cells are over the limit of {MAX_CELLS:,}")
        document, folder = read_document(source)
        self.name, self.axes = Path(source).stem, axes
        self._digest_of = functools.cache(
            lambda path: hashlib.sha256(path.read_bytes()).hexdigest()
        )
        self.cells = [
            self._cell(
                dict(zip(axes, values, strict=True)),
                with_changes(document, changes),
                source,
                folder,
            )
            for values in itertools.product(*axes.values())
        ]
        if all(cell.error for cell in self.cells):
            raise BadInput(self.cells[0].error)
        self.key = _hash([axes, [cell.key for cell in self.cells]])

    def _cell(
        self, values: dict[str, Any], document: dict[str, Any], source: str, folder: Path
    ) -> Cell:
        document = with_changes(document, values)
        try:
            spec = plan_of(Scenario(document, source, folder)).spec
        except BadInput as error:
            return Cell(values, document, source, folder, _hash(document), str(error))
        files = [Path(t.file) for t in (*spec.targets.values(), *spec.sensors.values()) if t.file]
        rules = [rule for centre in spec.centres.values() for rule in centre.rules]
        files += [folder / f"{rule.partition(':')[0]}.py" for rule in rules if ":" in rule]
        contents = [self._digest_of(file) for file in files if file.exists()]
        return Cell(values, document, source, folder, _hash([spec.plain(), contents]))


def run_cell(cell: Cell) -> dict[str, Any]:
    """The cell's summary, or its error."""
    try:
        return {"summary": run(Scenario(cell.document, cell.source, cell.folder)).summary}
    except (BadInput, NodeFailure, MemoryError) as error:
        return {"error": str(error) or type(error).__name__}


def _hash(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, default=str).encode()).hexdigest()[:16]
