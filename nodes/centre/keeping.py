"""Tracks that a report leaves out to save bits. The centre predicts what it has of them."""

import numpy as np

from ...bus.clock import to_seconds
from ..maths.arrays import Ints, locate, stack, take
from ..maths.filters.filter import Filter
from ..maths.filters.mixture import Mixture, merged
from ..maths.fusion.evidence import Local

_HISTORY_BITS = 62


def completed(local: Local, kept: Ints, before: Local | None, filter: Filter) -> Local:
    """The report, with those of the `kept` tracks that the one `before` had.

    To a rule such a track is one that the tracker has missed in every scan since.
    """
    if before is None or before.starting:
        return local
    old = locate(before.ids, kept)[1] & ~locate(before.ids, local.ids)[1]
    if not old.any() or not _alike(before.mixture, local.mixture):
        return local
    coasted = _coasted(take(before.mixture, old), to_seconds(local.time - before.time), filter)
    ids = np.append(local.ids, before.ids[old])
    order, hits = np.argsort(ids), None
    if local.history is not None:
        since = min(max((local.scans or 0) - (before.scans or 0), 0), _HISTORY_BITS)
        hits = np.append(_hits(local), _hits(before)[old] << since)[order]
    mixture = take(stack([local.mixture, coasted]), order)
    return local._replace(ids=ids[order], mixture=mixture, hits=hits, basis=None, looks=())


def _alike(a: Mixture, b: Mixture) -> bool:
    """A foreign tracker may change the form of its reports."""
    return a.mean.shape[1:] == b.mean.shape[1:] and (a.cov is None) == (b.cov is None)


def _hits(local: Local) -> Ints:
    return np.full(len(local.ids), -1) if local.hits is None else local.hits


def _coasted(mixture: Mixture, dt: float, filter: Filter) -> Mixture:
    """In the form that it came in. Reports with no covariance are of linear models."""
    if not dt:
        return mixture
    mean, cov, log_prob = mixture
    any_cov = np.tile(np.eye(mean.shape[-1]), (*mean.shape[:2], 1, 1))
    later = filter.coast(Mixture(mean, any_cov if cov is None else cov, log_prob), dt)
    later = merged(later) if mean.shape[1] == 1 else later
    return later._replace(cov=None) if cov is None else later
