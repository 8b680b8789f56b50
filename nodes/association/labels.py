"""Tracking when every detection says which target it is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import SECOND, locate, take
from ..filters.imm import Filter
from . import bank as banks
from .bank import Bank, Scan


@dataclass(frozen=True)
class Labelled:
    """A track starts from its first point, with `velocity_sigma`.

    Two-point differencing is the limit of that as the sigma grows. With `two_point` the sigma is
    very large, and a track is not confirmed until it has been seen at a second time.
    """

    filter: Filter
    velocity_sigma: float
    two_point: bool
    delete_after: int | None = None

    def step(self, before: Bank | None, time: int, scans: Sequence[Scan]) -> Bank | None:
        bank = None
        if before is not None:
            state = self.filter.predict(before.state, (time - before.time) / SECOND)
            bank = Bank(time, before.ids, state, *before[3:])
        for scan in scans:
            bank = self._absorb(bank, time, scan)
        if bank is None or self.delete_after is None:
            return bank
        return take(bank, time - bank.seen <= self.delete_after)

    def confirmed(self, record: Bank) -> Bank:
        if not self.two_point or (moving := record.seen > record.born).all():
            return record
        return take(record, moving)

    def _absorb(self, bank: Bank | None, time: int, scan: Scan) -> Bank | None:
        if bank is not None and bank.ids.tobytes() == scan.ids.tobytes():
            state = self.filter.update(bank.state, scan.seen)
            return Bank(time, bank.ids, state, bank.hits * 2 + 1, bank.born, bank.ids * 0 + time)
        new = np.ones(len(scan.ids), bool)
        if bank is not None:
            rows, known = locate(scan.ids, bank.ids)
            state = self.filter.update(take(bank.state, rows[known]), scan.seen.rows(known))
            bank, new = banks.updated(bank, rows[known], state), ~known
        if not (new.any() and scan.seen.measure.locates):
            return bank
        born = banks.start(
            self.filter, time, scan.ids[new], scan.seen.rows(new), self.velocity_sigma
        )
        return banks.joined(bank, born)
