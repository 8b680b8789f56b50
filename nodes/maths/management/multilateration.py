"""Labelled tracks from sensors of which none fixes a position, such as ranges or bearings."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import SECOND, Ints, locate, take
from ..filters.mixture import Gaussian, alike, combine
from . import bank as banks
from .bank import Bank, Detections
from .fixing import Sighting, fix, is_tight
from .labelled import Labelled

_ROUNDS = 3  # of each sensor's scans: two for a velocity, and one to spare for a miss


@dataclass(frozen=True)
class Multilateration(Labelled):
    """A track starts once the last few scans fix its position and velocity beyond doubt.

    One that has coasted until it surrounds the sensors starts again in the same way.
    """

    def step(self, before: Bank | None, time: int, scans: Sequence[Detections]) -> Bank:
        bank = super().step(before, time, scans)
        recent = self._recent([*bank.recent, *((time, scan) for scan in scans)], time)
        origins = np.array([scan.observation.origin for _, scan in recent])
        bank = take(bank, is_tight(combine(self.filter.mixture(bank.state)), origins, 0.0))
        wanted = np.setdiff1d(np.concatenate([scan.ids for scan in scans]), bank.ids)
        if len(wanted):
            bank = banks.joined(bank, self._started(time, wanted, recent))
        return bank._replace(recent=tuple(recent))

    @property
    def _round(self) -> int:
        return max(sensor.period for sensor in self.sensors)

    def _recent(
        self, scans: list[tuple[int, Detections]], now: int
    ) -> list[tuple[int, Detections]]:
        """The newest scan of each sensor in each of the last rounds."""
        kept = {(scan.sensor, time // self._round): (time, scan) for time, scan in scans}
        return [entry for (_, turn), entry in kept.items() if turn > now // self._round - _ROUNDS]

    def _started(self, time: int, ids: Ints, recent: list[tuple[int, Detections]]) -> Bank:
        sightings = []
        for then, scan in (entry for entry in recent if len(entry[1].ids)):
            rows, detected = locate(ids, scan.ids)
            age = (time - then) / SECOND
            # All of a target's sightings stray together, so each counts for its share only.
            stray = self._stray(age) * _ROUNDS * len(self.sensors)
            sightings.append(Sighting(age, scan.observation.rows(rows), detected, stray))
        track, believed = fix(sightings, self.velocity_sigma, self._round / SECOND)
        first = Gaussian(*self.filter.model.augment(*take(track, believed)))
        newest = sightings[-1].observation.rows(believed)
        return banks.of(time, ids[believed], self.filter.start(first, newest))

    def _stray(self, age: float) -> float:
        """The variance of a position that the liveliest mode adds in `age` seconds."""
        model, n = self.filter.model, 2 * self.filter.model.layout.dims
        known = alike(
            Gaussian(*model.augment(np.zeros((1, n)), np.zeros((1, n, n)))), model.log_prior
        )
        return float(model.propagate(known.mean, known.cov, age)[1][..., 0, 0].max())
