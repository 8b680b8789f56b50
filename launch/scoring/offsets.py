"""The offsets between its sources that a centre has found by the end of each run."""

from typing import Any

import numpy as np

from ...bus.protocol.messages import Biases


class OffsetTally:
    """Sums over runs. Each batch enters its last estimate."""

    def __init__(self, names: list[str]) -> None:
        self._names, self._runs, self._sums = names, 0, np.zeros((3, len(names)))

    def hear(self, biases: Biases) -> None:
        """Within one batch, each message replaces the last."""
        parts = biases.mean, np.square(biases.mean), np.einsum("rii->ri", biases.cov)
        self._runs, self._sums = len(biases.ids), np.sum(parts, axis=1)

    def add(self, part: "OffsetTally") -> None:
        self._runs, self._sums = self._runs + part._runs, self._sums + part._sums

    def summary(self) -> dict[str, Any]:
        """By name: the mean over runs, the spread between them, and the sigma that each claims."""
        if not self._runs:
            return {}
        mean, square, variance = self._sums / self._runs
        spread = np.sqrt(np.maximum(square - mean**2, 0))
        rows = zip(
            self._names, mean.tolist(), spread.tolist(), np.sqrt(variance).tolist(), strict=True
        )
        return {name: {"mean": a, "spread": b, "sigma": c} for name, a, b, c in rows}
