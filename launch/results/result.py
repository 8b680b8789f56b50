"""What `run` gives back: the outcome, and the ways to write it out."""

import os
from pathlib import Path

from .folder import results_folder
from .outcome import Outcome


class Result(Outcome):
    """A finished run. `docs/api.md` lists what it offers."""

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the files that `trackbus run` writes, the report among them."""
        from .files import write_results  # the report's libraries are slow to import

        with results_folder(Path(folder), self.scenario.name, overwrite) as (_, draft):
            write_results(self, draft)

    def __repr__(self) -> str:
        return f"<Result of {self.scenario.name}: {', '.join(self.summary['estimators'])}>"
