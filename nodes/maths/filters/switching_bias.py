"""The interacting multiple bias model (survey, section III-C, equations 10 to 13).

The modes differ only in a bias b: an acceleration that moves the target, an offset in one sensor's
measurements, or both. Position and velocity, given b, are one Gaussian for all modes, with the mean
`base + V b`, and the update is Friedland's. The survey does not say what becomes of a bias that
ends. An old acceleration is regressed on the new over the whole mixture, which keeps two moments
exact. That is too coarse for an offset, which ends at one stroke. So b also holds the error that
offsets have left in the bias-free filter, and each mode estimates that too.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import LOG_ZERO, Floats, matvec, normalised, outer, symmetric
from ..models.measurement import Observation
from ..models.model import Model
from ..models.motion import ConstantAcceleration, ConstantVelocity
from ..models.sensing import SensorModel
from ..plugin import Assumption
from . import kalman
from .filter import Variant
from .mixture import Gaussian, Mixture, alike, combine, merge_pairs, mixing_weights

_ALONE = (
    "with one sensor, an offset shows only as it switches. A track starts in a mode with none, if "
    "the model allows. One that is on then, or is within a few sigmas, passes for motion and makes "
    "the track over-confident. Give the tracker a second sensor."
)


class Staged(NamedTuple):
    """The bias-free filter, each mode's bias, and their coupling `V`."""

    base: Gaussian  # (rows, 2 d)
    V: Floats  # (rows, 2 d, k)
    bias: Mixture  # (rows, modes, k): any acceleration; then any offset, and the error that it left


def _differ_in_bias_alone(model: Model) -> bool:
    first, *others = model.motions
    steady = [motion for motion in model.motions if not isinstance(motion, ConstantAcceleration)]
    return (
        bool(others)
        and first in steady
        and model.noise_scale is None
        and all(isinstance(m, ConstantVelocity) and not m.push and m.q == first.q for m in steady)
    )


class SwitchingBias(Variant):
    """IMBM. Each `ca` mode has an acceleration. `bias_sigma` gives each mode's offset in `sensor`,
    as one sigma or one for each element, with 0 for none. `bias_time` is how long it holds."""

    assumes = (
        Assumption(
            "the model has a plain cv mode first, then ca modes or the same cv again, and no "
            "noise_scale",
            lambda tracker: _differ_in_bias_alone(tracker.model),
        ),
    )

    def __init__(
        self,
        model: Model,
        sensors: Sequence[SensorModel] = (),
        sensor: str | None = None,
        bias_sigma: Sequence[float | Sequence[float]] = (),
        bias_time: float = math.inf,
    ) -> None:
        super().__init__(model)
        self._sensor, self._time = sensor, bias_time
        self._pushes = model.layout.dims * model.layout.accelerates
        self._variance = np.square(_offset_sigmas(model, sensors, sensor, bias_sigma))
        if not (self._pushes or self._variance.any()):
            raise ValueError("imbm needs a ca mode, or the options `sensor` and `bias_sigma`")
        if not (isinstance(bias_time, int | float) and bias_time > 0):
            raise ValueError("bias_time is a number of seconds above 0")
        self._accelerates = np.array([motion.accelerates for motion in model.motions])
        pushed = self._accelerates[:, None].repeat(self._pushes, axis=1)
        self._offset = slice(self._pushes, self._pushes + self._variance.shape[1])
        self._left = np.eye(2 * model.layout.dims)[:, : None if sensor else 0]  # its part of V
        left = np.ones((model.modes, self._left.shape[1]), bool)
        self._has = np.hstack([pushed, self._variance > 0, left])  # (modes, k)
        self._prior, biased = model.log_prior, self._variance.any(axis=1)
        if len(sensors) == 1 and biased.any():
            self.remarks = (_ALONE,)
            if model.probabilities[~biased].any():
                self._prior = normalised(np.where(biased, LOG_ZERO, model.log_prior))

    @property
    def smoothable(self) -> bool:
        return self._sensor is None

    def knows_bias_of(self, sensor: str) -> bool:
        return sensor == self._sensor

    def start(self, first: Gaussian, observation: Observation) -> Staged:
        (rows, _), n, (modes, k) = first.mean.shape, 2 * self.model.layout.dims, self._has.shape
        mean, cov = np.zeros((rows, modes, k)), np.zeros((rows, modes, k, k))
        pushes, offset = slice(self._pushes), range(k)[self._offset]
        mean[..., pushes] = first.mean[:, None, n:]
        cov[..., pushes, pushes] = first.cov[:, None, n:, n:] * self._accelerates[:, None, None]
        cov[..., offset, offset] = self._variance
        base, V = Gaussian(first.mean[:, :n], first.cov[:, :n, :n]), np.zeros((rows, n, k))
        V[..., offset.stop :] = self._left
        if observation.sensor == self._sensor:  # the first point is off by the offset
            H = observation.measure.jacobian(base.mean, observation.origin)[..., : n // 2]
            V[:, : n // 2, self._offset] = -np.linalg.pinv(H)
        return Staged(base, V, Mixture(mean, cov, alike(base, self._prior).log_prob))

    def predict(self, state: Staged, dt: float) -> Staged:
        (x, P), V, bias = state
        n, a, (F, _, Q) = x.shape[1], self._pushes, self.model.matrices(dt)
        move, transition, (D, noise) = F[0, :n, :n], self.model.switching.over(dt), self._step(dt)
        if self._sensor:
            carry = np.tile(np.eye(V.shape[-1]), (len(V), 1, 1, 1))
            carry[:, 0, -n:, a:] = move @ V[..., a:]
            bias = Mixture(matvec(carry, bias.mean), carry @ bias.cov @ carry.mT, bias.log_prob)
        weights, log_prob = mixing_weights(bias.log_prob, transition)
        pairs = bias.mean[:, None] * D, bias.cov[:, None] * outer(D, D) + noise
        after = Mixture(*merge_pairs(weights, *pairs), log_prob)

        lasting = np.einsum("ft,tfk->fk", transition, D[..., :a])
        C, rest = _regressed(_leading(bias, a), _leading(after, a), lasting)
        old, V = V[..., :a], np.zeros_like(V)
        x, P = x + matvec(old, rest.mean), P + old @ rest.cov @ old.mT
        V[..., :a] = move @ old @ C + F[self._accelerates.argmax(), :n, n:]
        V[..., self._offset.stop :] = self._left
        return Staged(Gaussian(x @ move.T, symmetric(move @ P @ move.T) + Q[0, :n, :n]), V, after)

    def update(self, state: Staged, observation: Observation) -> Staged:
        (x, P), V, bias = state
        measure, origin = observation.measure, observation.origin
        shift = matvec(V, (np.exp(bias.log_prob)[:, None] @ bias.mean)[:, 0])
        H = measure.jacobian(x + shift, origin)
        residual = measure.difference(observation.z, measure.observe(x + shift, origin))
        residual, S, seen = residual + matvec(H, shift), H @ P @ H.mT + observation.R, H @ V
        if observation.sensor == self._sensor:
            seen[..., self._offset] += np.eye(measure.size)
        K, cross = np.linalg.solve(S, H @ P).mT, bias.cov @ seen.mT[:, None]
        innovation = residual[:, None] - bias.mean @ seen.mT
        mean, cov, fit = kalman.correct(
            bias.mean, bias.cov, innovation, cross, seen[:, None] @ cross + S[:, None]
        )
        base = Gaussian(x + matvec(K, residual), P - K @ H @ P)
        return Staged(base, V - K @ seen, Mixture(mean, cov, normalised(bias.log_prob + fit)))

    def mixture(self, state: Staged) -> Mixture:
        (x, P), V, bias = state
        (rows, n, k), a = V.shape, self._pushes
        lift = np.concatenate([V, np.broadcast_to(np.eye(a, k), (rows, a, k))], axis=1)[:, None]
        mean, cov = matvec(lift, bias.mean), lift @ bias.cov @ lift.mT
        mean[..., :n] += x[:, None]
        cov[..., :n, :n] += P[:, None]
        cov[:, ~self._accelerates, n:, n:] = np.diag(self.model.spread**2)  # not estimated there
        return Mixture(mean, cov, bias.log_prob)

    def _step(self, dt: float) -> tuple[Floats, Floats]:
        """(to, from, k) and (to, from, k, k): what the bias keeps of itself, and its new part."""
        a, (modes, k), n = self._pushes, self._has.shape, 2 * self.model.layout.dims
        D = 1.0 * (self._has[:, None] & self._has[None])
        D[..., self._offset] *= math.exp(-dt / self._time)
        noise = np.zeros((modes, modes, k, k))
        noise[..., :a, :a] = self.model.matrices(dt).Q[:, None, n:, n:]
        offset = range(k)[self._offset]
        noise[..., offset, offset] = self._variance[:, None] * (1 - D[..., offset] ** 2)
        return D, noise


def _leading(bias: Mixture, count: int) -> Mixture:
    return Mixture(bias.mean[..., :count], bias.cov[..., :count, :count], bias.log_prob)


def _regressed(before: Mixture, after: Mixture, lasting: Floats) -> tuple[Floats, Gaussian]:
    """C and the rest, in old = C new + rest. `lasting` is the chance that each mode's holds on."""
    old, new = combine(before), combine(after)
    weights = np.exp(before.log_prob)[..., None] * lasting
    cross = np.einsum("rmj,rmij->rij", weights, before.cov + outer(before.mean, before.mean))
    cross -= outer(old.mean, new.mean)
    C = np.linalg.solve(new.cov + 1e-12 * np.eye(lasting.shape[-1]), cross.mT).mT
    return C, Gaussian(old.mean - matvec(C, new.mean), old.cov - C @ cross.mT)


def _offset_sigmas(
    model: Model,
    sensors: Sequence[SensorModel],
    name: str | None,
    sigmas: Sequence[float | Sequence[float]],
) -> Floats:
    """(modes, elements of the sensor)."""
    if name is None and not sigmas:
        return np.zeros((model.modes, 0))
    sensor = next((each for each in sensors if each.name == name), None)
    if sensor is None or sensor.convert:
        raise ValueError(
            "`sensor` must name one of the tracker's, and a radar needs convert = false"
        )
    try:
        return np.array(
            [np.broadcast_to(each, sensor.measure.size) for each in sigmas], float
        ).reshape(model.modes, sensor.measure.size)
    except (TypeError, ValueError):
        raise ValueError(
            f"bias_sigma needs one item for each of the {model.modes} modes: a sigma, or a list "
            f"with one for each of {', '.join(sensor.measure.names)}"
        ) from None
