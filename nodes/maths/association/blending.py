"""The update of probabilistic data association: a track's hypotheses, merged mode by mode."""

from typing import Any

import numpy as np

from ..arrays import Floats, Ints, log_of, normalised, outer, stack, take
from ..filters.mixture import Mixture


def blended(
    tracks: Mixture, rows: Ints, updated: Mixture, weight: Floats, unseen: Floats
) -> tuple[Ints, Mixture]:
    """The tracks that have any detection, and what they become.

    `updated` has one of the `rows` after each detection. `unseen` is each track's chance of none.
    """
    touched, owner = np.unique(rows, return_inverse=True)
    shares = np.concatenate([weight, unseen[touched]])
    owners = np.concatenate([owner, np.arange(len(touched))])
    return touched, _merged(stack([updated, take(tracks, touched)]), shares, owners)


def _merged(hypotheses: Mixture, shares: Floats, owners: Ints) -> Mixture:
    def total(values: Floats) -> Any:
        sums = np.zeros((owners.max(initial=-1) + 1, *values.shape[1:]))
        np.add.at(sums, owners, values)
        return sums

    weight = shares[:, None] * np.exp(hypotheses.log_prob) + 1e-300
    chance = total(weight)
    weight = (weight / chance[owners])[..., None]
    mean = total(weight * hypotheses.mean)
    apart = hypotheses.mean - mean[owners]
    cov = total(weight[..., None] * (hypotheses.cov + outer(apart, apart)))
    return Mixture(mean, cov, normalised(log_of(chance)))
