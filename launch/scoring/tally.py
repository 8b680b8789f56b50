"""The sums behind one estimator's figures, over all batches."""

import hashlib
from collections import defaultdict

import numpy as np

from ...nodes.maths.arrays import RUN_SHIFT, Floats, Ints
from ...nodes.maths.filters.mixture import Gaussian
from .history import History

# The figures that are means, in the order of the summary. Those of many targets need a cut-off.
ERRORS = ("position_rmse", "velocity_rmse", "nees")
OF_MANY_TARGETS = (
    "gospa",
    "gospa_localisation",
    "gospa_missed",
    "gospa_false",
    "coverage",
    "false_tracks",
    "switches",
)


class Tally:
    """Each figure has sums and counts: by instant, for its curve, and by run, for its interval."""

    def __init__(self, instants: int, runs: int, dims: int, modes: int, history: History) -> None:
        self.by_instant: dict[str, Floats] = defaultdict(lambda: np.zeros((2, instants)))
        self.by_run: dict[str, Floats] = defaultdict(lambda: np.zeros((2, runs)))
        self.axes = np.zeros(2 * dims)
        self.asked = np.zeros(instants)  # runs that were scored
        self.available = np.zeros(instants)  # those with an estimate
        self.age = np.zeros(instants)  # summed over those runs
        self.oldest = 0.0
        self.modes = np.zeros((instants, modes))
        self.first_modes = np.full((instants, modes), np.nan)  # of the first run's first track
        self.first_run = history
        self.messages = 0  # that were heard
        # These count rows, over all runs and instants.
        self.tracks = self.targets = self.matched = 0
        self.non_finite = 0  # left out of every figure
        self.trimmed = 0  # targets left unassigned, with a spare track just beyond the cut-off
        self.trimmed_square = 0.0  # their summed squared distances
        self.digest = hashlib.sha256()

    def add(
        self, figure: str, instant: int, runs: Ints, values: Floats, counts: Floats | None = None
    ) -> None:
        """`runs` is sorted, and gives the run of each of `values`, which count once by default."""
        if not len(runs):
            return
        first = runs[0]
        parts = np.bincount(runs - first, values), np.bincount(runs - first, counts)
        by_run = self.by_run[figure][:, first : runs[-1] + 1]
        for row, part in enumerate(parts):
            by_run[row] += part
            self.by_instant[figure][row, instant] += part.sum()

    def note(self, instant: int, time: int, ids: Ints, estimate: Gaussian, modes: Floats) -> None:
        for part in (np.int64(time), ids, *estimate):
            self.digest.update(part.tobytes())
        self.modes[instant] += modes.sum(axis=0)
        if len(ids) and not ids[0] >> RUN_SHIFT:
            self.first_modes[instant] = modes[0]
        self.tracks += len(ids)
        self.first_run.add(time, ids, *estimate)
