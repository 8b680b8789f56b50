"""Derivatives by differences: the Jacobian, and what a linearisation leaves out."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats, root_of


def jacobian_of(
    function: Callable[[Floats], Floats],
    x: Floats,
    difference: Callable[[Floats, Floats], Floats] = np.subtract,
) -> Floats:
    """(..., m, n), by central differences at (..., n) states.

    The step is small beside a centimetre, and large beside the rounding of 5,000 km.
    """
    step = 1e-4 + 1e-9 * np.abs(x)
    nudges = step[..., None] * np.eye(x.shape[-1])
    ahead, behind = (function(x[..., None, :] + sign * nudges) for sign in (1, -1))
    return (difference(ahead, behind) / (2 * step[..., None])).mT


def second_order(
    jacobian: Callable[[Floats], Floats], mean: Floats, cov: Floats
) -> tuple[Floats, Floats]:
    """Of a function's quadratic term across (rows, n) Gaussians: its mean and covariance root.

    With Hessians H, they are tr(Hi P) / 2 and tr(Hi P Hj P) / 2. The Hessians are differences of
    the Jacobian over one sigma, in coordinates in which P is the identity.
    """
    root = root_of(cov)
    ahead, behind = (jacobian(mean[:, None] + sign * root.mT) for sign in (1, -1))
    hessians = (
        np.broadcast_to(ahead - behind, (*root.shape[:2], *ahead.shape[-2:])) @ root[:, None] / 2
    )  # (rows, n, m, n)
    rows, n, m, _ = hessians.shape
    return np.einsum("raia->ri", hessians) / 2, hessians.swapaxes(1, 2).reshape(
        rows, m, n * n
    ) / 2**0.5
