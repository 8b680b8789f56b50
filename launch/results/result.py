"""What `run` gives back: the outcome, and the ways to write it out."""

import os
from pathlib import Path
from typing import Literal

from ..errors import BadInput, choices
from .folder import results_folder
from .notebook import run_html
from .outcome import Outcome
from .tables import Columns, columns_of, summary_rows
from .terminal import warning_count


class Result(Outcome):
    """A finished run. `docs/api.md` lists what it offers."""

    def table(self, name: Literal["summary", "metrics", "tracks"] = "summary") -> Columns:
        """Flat columns by name, for `pandas.DataFrame` or `polars.DataFrame`."""
        from .files import metric_rows, track_rows

        tables = {
            "summary": summary_rows(self.summary),
            "metrics": metric_rows(self),
            "tracks": track_rows(self),
        }
        if name not in tables:
            raise BadInput(f"there is no table '{name}'; {choices(name, tables, 'the tables')}")
        return columns_of(tables[name])

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the files that `trackbus run` writes, the report among them."""
        from .files import write_results  # the report's libraries are slow to import

        with results_folder(Path(folder), self.scenario.name, overwrite) as (_, draft):
            write_results(self, draft)

    def _repr_html_(self) -> str:
        return run_html(self.summary)

    def __repr__(self) -> str:
        names, warnings = ", ".join(self.summary["estimators"]), self.summary["warnings"]
        return f"<Result of {self.scenario.name}: {names}{warning_count(warnings)}>"
