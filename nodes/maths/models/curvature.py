"""What a linearisation leaves out."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats, outer


def second_order(
    jacobian: Callable[[Floats], Floats], mean: Floats, cov: Floats
) -> tuple[Floats, Floats]:
    """Of a function's quadratic term across (rows, n) Gaussians: its mean and covariance root.

    With Hessians H, they are tr(Hi P) / 2 and tr(Hi P Hj P) / 2. The Hessians are differences of
    the Jacobian over one sigma, in coordinates in which P is the identity.
    """
    scale = np.sqrt(np.einsum("rii->ri", cov))
    variances, axes = np.linalg.eigh(cov / outer(scale, scale))
    root = scale[..., None] * (axes * np.sqrt(np.maximum(variances, 0))[:, None]) @ axes.mT
    ahead, behind = (jacobian(mean[:, None] + sign * root.mT) for sign in (1, -1))
    hessians = (ahead - behind) @ root[:, None] / 2  # (rows, n, m, n)
    rows, n, m, _ = hessians.shape
    return np.einsum("raia->ri", hessians) / 2, hessians.swapaxes(1, 2).reshape(
        rows, m, n * n
    ) / 2**0.5
