"""The joint errors of several IMM trackers, worked out without data.

Visina, Bar-Shalom, Willett and Dey, "Track-to-Track Fusion Using Inside Information From Local IMM
Estimators", section IV, for any number of trackers and modes. With one mode this is the exact
cross-covariance recursion. Departures from the printed equations are marked.

Axes: g, a group of rows with one history; t, the true mode; N trackers; M modes; n, the state.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....kernels import compiled
from ..arrays import Bools, Floats, inverse_and_log_det, normalised, outer, symmetric
from ..filters.mixture import merge, mixing_weights
from ..models.model import Model

_LEAST_LOG = -50.0  # a mode that cannot occur must not overflow the moments of the log-ratio


class Joint(NamedTuple):
    """Error statistics of N trackers with M modes, for g scan histories and t true modes."""

    cov: Floats  # (g, t, N M n, N M n): of all mode-conditioned errors
    own: Floats  # (g, N, M, n, n): the covariance that each tracker is expected to believe
    log_prob: Floats  # (g, t, N, M): the mean of each tracker's log mode probabilities
    ratio_cov: Floats  # (g, t, N, N): of the log-ratios of the first mode to the last
    truth: Floats  # (g, t): log probabilities of the true mode

    def of(self, trackers: tuple[int, ...]) -> Floats:
        """`cov` for these trackers alone, in this order."""
        if trackers == tuple(range(self.own.shape[1])):
            return self.cov
        size = self.cov.shape[-1] // self.own.shape[1]
        index = (np.array(trackers)[:, None] * size + np.arange(size)).ravel()
        return self.cov[..., index[:, None], index]


class Steps(NamedTuple):
    """K instants in a row. Each is `dt` seconds after the last, over which the model has these."""

    dt: Floats  # (K,)
    transition: Floats  # (K, M, M)
    F: Floats  # (K, n, n), of every mode
    Q: Floats  # (K, M, n, n)
    information: Floats  # (K, g, N, d, d): what each tracker measured of position; it may be zero
    starts: Bools  # (K, g, N): where that is the tracker's first point


class Priors(NamedTuple):
    """What each tracker starts a track with."""

    cov: Floats  # (N, n, n), with the position's still to come
    log_prob: Floats  # (M,)


def steps_of(model: Model, dts: Sequence[float], information: Floats, starts: Bools) -> Steps:
    """With the matrices of `model`."""
    motions = [model.matrices(dt) for dt in dts]
    F, Q = np.array([m.F[0] for m in motions]), np.array([m.Q for m in motions])
    transitions = np.array([model.switching.over(dt) for dt in dts])
    return Steps(np.array(dts), transitions, F, Q, information, starts)


@compiled
def recursion(joint: Joint, steps: Steps, priors: Priors) -> tuple[Floats, ...]:
    """The fields of the `Joint` after these steps."""
    for dt, transition, F, Q, information, starts in zip(*steps, strict=True):
        measures, d = information[..., 0, 0] > 0, information.shape[-1]
        R = np.linalg.inv(np.where(measures[..., None, None], information, np.eye(d)))
        joint = _update(_predict(joint, transition, F, Q) if dt else joint, measures & ~starts, R)
        if starts.any():
            first = np.tile(priors.cov, (len(R), 1, 1, 1))
            first[..., :d, :d] = R
            joint = _start(joint, starts, first, priors.log_prob)
    return joint


def blank(model: Model, trackers: int, groups: int = 1) -> Joint:
    """The statistics before any tracker has started."""
    g, N, M, n = groups, trackers, model.modes, model.layout.size
    return Joint(
        np.zeros((g, M, N * M * n, N * M * n)),
        np.zeros((g, N, M, n, n)),
        np.zeros((g, M, N, M)) + np.maximum(model.log_prior, _LEAST_LOG),
        np.zeros((g, M, N, N)),
        np.tile(model.log_prior, (g, 1)),
    )


def _start(joint: Joint, starts: Bools, cov: Floats, log_prior: Floats) -> Joint:
    """Begin the trackers `starts`, (g, N), afresh, with all their modes at `cov`, (g, N, n, n)."""
    M, n = joint.own.shape[2:4]
    stays = np.repeat(~starts, M * n, axis=1).astype(float)
    fresh = _block_diagonal(np.tile(cov * starts[..., None, None], (M, M)))
    old = (~starts).astype(float)
    return Joint(
        joint.cov * outer(stays, stays)[:, None] + fresh[:, None],
        np.where(starts[..., None, None, None], cov[:, :, None], joint.own),
        np.where(starts[:, None, :, None], np.maximum(log_prior, _LEAST_LOG), joint.log_prob),
        joint.ratio_cov * outer(old, old)[:, None]
        + (starts[:, None] * np.eye(len(old.T)))[:, None],
        joint.truth,
    )


def _predict(joint: Joint, transition: Floats, F: Floats, Q: Floats) -> Joint:
    """The statistics after every tracker has mixed and predicted."""
    g, N, M, n = joint.own.shape[:4]

    # Merge the hypotheses on the last true mode, for each next one (56-58).
    merging, truth = mixing_weights(joint.truth, transition)
    cov = (merging @ joint.cov.reshape(g, M, (N * M * n) ** 2)).reshape(joint.cov.shape)
    log_prob = (merging @ joint.log_prob.reshape(g, M, N * M)).reshape(joint.log_prob.shape)
    _, ratio_cov = merge(merging, _ratio(joint.log_prob), joint.ratio_cov)

    # Each tracker's mixing (24), and the covariance that it expects from it (59-63).
    weights, log_prob = mixing_weights(normalised(log_prob), transition)  # (g, t, N, to, from)
    blocks = np.einsum("gtjaxjby->gtjabxy", joint.cov.reshape(g, M, N, M, n, N, M, n))
    pairs = weights[..., None] * np.eye(M) - outer(weights, weights)
    spread = pairs.reshape(g, M, N, M, M * M) @ blocks.reshape(g, M, N, M * M, n * n)
    mixed = weights @ joint.own.reshape(g, 1, N, M, n * n) + spread
    own = np.einsum("gt,gtjmx->gjmx", np.exp(joint.truth), mixed).reshape(joint.own.shape)

    # 52 omits the true mode's process noise, which enters every block.
    J = _block_diagonal(np.einsum("gtjab,xy->gtjaxby", weights, F).reshape(g, M, N, M * n, M * n))
    slope = weights[..., 0, 0] - weights[..., -1, 0]  # the last line of 23
    return Joint(
        symmetric(J @ cov @ J.mT) + np.tile(Q, (N * M, N * M)),
        symmetric(F @ own @ F.mT) + Q,
        np.maximum(log_prob, _LEAST_LOG),
        ratio_cov * outer(slope, slope),
        truth,
    )


def _update(joint: Joint, measures: Bools, R: Floats) -> Joint:
    """The trackers `measures`, (g, N), measure position with noise R, (g, N, d, d)."""
    g, N, M, n = joint.own.shape[:4]
    d = R.shape[-1]
    inverse, log_det = inverse_and_log_det(joint.own[..., :d, :d] + R[:, :, None])
    inverse, log_det = inverse * measures[..., None, None, None], log_det * measures[..., None]
    gain = joint.own[..., :d] @ inverse

    noise = _block_diagonal(np.tile(R, (M, M)))  # a tracker's modes share one measurement
    W = _block_diagonal(gain.reshape(g, N * M, n, d))
    K = _block_diagonal((np.eye(n) - gain @ np.eye(d, n)).reshape(g, N * M, n, n))[:, None]
    cov = K @ joint.cov @ K.mT + (W @ noise @ W.mT)[:, None]

    # The log-likelihood is half the quadratic form and half the log-determinant, as in 22;
    # 27-30 and 50 lose the half and the determinant.
    measured = (np.arange(N * M)[:, None] * n + np.arange(d)).ravel()
    S = joint.cov[..., measured[:, None], measured] + noise[:, None]
    scaled = _block_diagonal(inverse.reshape(g, N * M, d, d))[:, None] @ S
    form = np.einsum("gtii->gti", scaled).reshape(g, M, N, M, d).sum(axis=-1)
    sign = np.repeat(_ratio(np.eye(M)), d)
    products = (scaled * scaled.mT).reshape(g, M, N, M * d, N, M * d)
    return Joint(
        symmetric(cov),
        joint.own - gain @ joint.own[..., :d, :],
        np.maximum(normalised(joint.log_prob - (form + log_det[:, None]) / 2), _LEAST_LOG),
        joint.ratio_cov + np.einsum("gtjakb,a,b->gtjk", products, sign, sign) / 2,
        joint.truth,
    )


def _ratio(log_prob: Floats) -> Floats:
    return log_prob[..., 0] - log_prob[..., -1]


def _block_diagonal(blocks: Floats) -> Floats:
    *lead, count, a, b = blocks.shape
    whole = np.zeros((*lead, count, a, count, b))
    np.einsum("...iaib->...iab", whole)[...] = blocks
    return whole.reshape(*lead, count * a, count * b)
