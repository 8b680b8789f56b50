"""How far measurements fall from their predictions, which needs no truth."""

import numpy as np

from ..arrays import Floats, matvec, squared_distance
from ..filters.mixture import Mixture, combine
from ..models.measurement import Observation, moved_on
from ..models.model import Model
from .bank import Bank


def expected(mean: Floats, cov: Floats, observation: Observation) -> tuple[Floats, Floats]:
    """The innovations of (rows, n) states, and their covariances less the sensor's noise."""
    z, _, measure, origin, _, age = observation
    if age is not None:
        back = moved_on(-age, len(origin), mean.shape[-1])
        mean, cov = matvec(back, mean), back @ cov @ back.mT
    H = measure.jacobian(mean, origin)
    return measure.difference(z, measure.observe(mean, origin)), H @ cov @ H.mT


def with_surprise(
    bank: Bank,
    model: Model,
    before: Mixture,
    observation: Observation,
    weight: Floats | None = None,
) -> Bank:
    """`bank`, with the normalised innovations squared of these rows in its sums."""
    if not len(before.mean):
        return bank
    innovation, spread = expected(*combine(before), observation)
    noise = observation.R
    if model.noise_scale is not None:
        noise = noise * (np.exp(before.log_prob) @ model.noise_scale**2)[:, None, None]
    squares, (total, elements) = squared_distance(innovation, spread + noise), bank.surprise
    if weight is None:
        return bank._replace(surprise=(total + squares.sum(), elements + innovation.size))
    elements += weight.sum() * innovation.shape[1]
    return bank._replace(surprise=(total + float(weight @ squares), elements))
