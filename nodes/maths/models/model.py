"""A set of modes in one state space, and the chain that switches between them."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, log_of, matvec, symmetric
from .curvature import second_order
from .motion import Layout, Motion
from .switching import Switching


class Linear(NamedTuple):
    """x' = F x + u + noise of covariance Q, with one of each per mode."""

    F: Floats
    u: Floats
    Q: Floats


@dataclass(eq=False)
class Model:
    """`spread` holds the starting sigmas of the elements after the velocities.

    In an `angular` model the positions are the azimuth and, in 3-D, the elevation.
    """

    layout: Layout
    motions: Sequence[Motion]
    switching: Switching
    probabilities: Floats
    spread: Floats
    angular: bool = False
    noise_scale: Floats | None = None  # by mode: the factor on measurement sigmas
    climb_sigma: float = math.inf  # the most that a new track's vertical velocity has

    def __post_init__(self) -> None:
        self.modes = len(self.motions)
        self.linear = all(motion.linear for motion in self.motions)
        self.log_prior = log_of(self.probabilities)
        self.matrices = functools.lru_cache(maxsize=256)(self._matrices)
        self.prior_cov = functools.lru_cache(maxsize=16)(self._prior_cov)

    @functools.cached_property
    def owns(self) -> Bools | None:
        """(modes, n): which elements each mode estimates. None if every mode has them all."""
        every = np.arange(self.layout.size)
        owns = np.array([np.isin(every, motion.elements) for motion in self.motions])
        return None if owns.all() else owns

    @functools.cached_property
    def only_noise_switches(self) -> bool:
        """Whether the modes share one linear motion, and differ in process noise alone."""
        if not self.linear:
            return False
        F, u, _ = self.matrices(1.0)
        return bool((F[0] == F).all() and not u.any())

    def propagate(self, mean: Floats, cov: Floats, dt: float) -> tuple[Floats, Floats]:
        """Each mode's estimate, (rows, modes, n) and (rows, modes, n, n), by its own motion."""
        moved, F, Q = self.linearise(mean, dt, cov)
        return moved, symmetric(F @ cov @ F.mT) + Q

    def linearise(
        self, mean: Floats, dt: float, cov: Floats | None = None
    ) -> tuple[Floats, Floats, Floats]:
        """The moved means, with F and Q, which have a row axis only if they depend on the state.

        Given `cov`, the means and Q also hold the `curvature` across it.
        """
        if self.linear:
            F, u, Q = self.matrices(dt)
            return matvec(F, mean) + u, F, Q
        moved = np.empty(mean.shape)
        F, Q = np.empty((2, *mean.shape, mean.shape[-1]))
        for m, motion in enumerate(self.motions):
            moved[:, m], F[:, m] = motion.linearise(mean[:, m], dt)
            Q[:, m] = motion.noise(mean[:, m], max(dt, 0.0))
        if cov is None:
            return moved, F, Q
        shift, root = self.curvature(mean, cov, dt)
        return moved + shift, F, Q + root @ root.mT

    def curvature(self, mean: Floats, cov: Floats, dt: float) -> tuple[Floats, Floats]:
        """The mean and the root of the covariance of each mode's second-order term.

        Without it, a filter that is unsure of a turn grows sure of the speed, for no reason. It is
        left out until a track has a heading, since a new one's spread of velocities is no belief.
        """
        n = mean.shape[-1]
        shift, root = np.zeros(mean.shape), np.zeros((*mean.shape, n * n))
        for m, motion in enumerate(self.motions):
            if not motion.linear:
                shift[:, m], root[:, m] = second_order(
                    lambda x, motion=motion: motion.jacobian(x, dt), mean[:, m], cov[:, m]
                )
        v = self.layout.derivative(1)
        headed = np.square(mean[..., v]).sum(axis=-1) > cov[..., v, v].sum(axis=-1)
        return shift * headed[..., None], root * headed[..., None, None]

    def augment(
        self, mean: Floats, cov: Floats, velocity_sigma: float = 0.0
    ) -> tuple[Floats, Floats]:
        """An estimate of the first elements of the state, with the rest at their prior."""
        rows, known = mean.shape
        n = self.layout.size
        full_mean, full_cov = np.zeros((rows, n)), np.empty((rows, n, n))
        full_cov[:] = self.prior_cov(velocity_sigma)
        full_mean[:, :known], full_cov[:, :known, :known] = mean, cov
        return full_mean, full_cov

    def _prior_cov(self, velocity_sigma: float) -> Floats:
        """Of a new track, with zeros in place of its position's."""
        d = self.layout.dims
        velocities = [velocity_sigma, velocity_sigma, min(velocity_sigma, self.climb_sigma)][:d]
        return np.diag(np.concatenate([[0] * d, velocities, self.spread]) ** 2)

    def _matrices(self, dt: float) -> Linear:
        """An estimate stamped in the future goes backwards, with no noise."""
        zero = np.zeros(self.layout.size)
        u, F = zip(*(motion.linearise(zero, dt) for motion in self.motions), strict=True)
        Q = [motion.noise(zero, max(dt, 0.0)) for motion in self.motions]
        return Linear(np.array(F), np.array(u), np.array(Q))
