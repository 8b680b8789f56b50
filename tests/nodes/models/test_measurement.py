import numpy as np
import pytest
from numpy.testing import assert_allclose

from support import SIGMAS
from trackbus.nodes.maths.arrays import squared_distance
from trackbus.nodes.maths.models.motion import CoordinatedTurn, Layout
from trackbus.nodes.maths.models.polar import Bearing, Range, RangeBearing, RangeBearingRate
from trackbus.nodes.maths.models.sightline import Sightline


@pytest.mark.parametrize("dims", [2, 3])
@pytest.mark.parametrize("kind", [Bearing, Range, RangeBearing, RangeBearingRate])
def test_the_jacobian_is_the_slope_of_the_measurement(rng, dims, kind):
    polar, x, origin = kind(dims), rng.normal(0, 100, 2 * dims), rng.normal(0, 50, dims)
    ahead, behind = (polar.observe(x + s * 1e-4 * np.eye(2 * dims), origin) for s in (1, -1))
    assert_allclose(polar.jacobian(x, origin), polar.difference(ahead, behind).T / 2e-4, atol=1e-8)


def test_only_angles_wrap():
    difference = RangeBearingRate(2).difference(np.array([10.0, 3.1, 10]), np.array([0, -3.1, 0]))
    assert_allclose(difference, [10, 6.2 - 2 * np.pi, 10])


@pytest.mark.parametrize("dims", [2, 3])
def test_the_conversion_is_unbiased_and_consistent_even_with_coarse_angles(rng, dims):
    polar, sigma = RangeBearing(dims), np.array([20, 0.1, 0.08][:dims])
    true, origin = np.array([-8000.0, 3000, 4000][:dims]), np.full(dims, 100.0)
    z = polar.observe(true, origin) + sigma * rng.normal(size=(200_000, dims))
    point, cov = polar.locate(z, np.diag(sigma**2), origin)
    chance = SIGMAS * point.std(axis=0) / np.sqrt(len(z))  # the plain conversion is off by 40 m
    assert (np.abs(point.mean(axis=0) - true) < chance).all()
    # The covariance is taken at the measured angles, which is off by the order of their variance.
    slack = SIGMAS * np.sqrt(2 / (dims * len(z))) + sigma[1] ** 2
    assert squared_distance(point - true, cov).mean() / dims == pytest.approx(1, abs=slack)


def test_the_conversion_has_the_corrected_closed_form():
    r, angle, b = 30_000.0, 0.7, np.exp(-1e-4 / 2)
    cov = RangeBearing(2).locate(np.array([[r, angle]]), np.diag([400, 1e-4]), np.zeros(2))[1][0]
    spread = (r**2 + 400) / 2
    xx = (b**-2 - 2) * r**2 * np.cos(angle) ** 2 + spread * (1 + b**4 * np.cos(2 * angle))
    xy = (r**2 / (2 * b**2) + spread * b**4 - r**2) * np.sin(2 * angle)
    assert_allclose(cov[0], [xx, xy], rtol=1e-8)


@pytest.mark.parametrize("dims", [2, 3])
def test_a_sightlines_rates_are_the_slopes_of_its_angles(dims):
    turn, k = CoordinatedTurn(Layout(dims, turns=True), 0.0, q_turn=0.0), dims - 1
    x = np.array([*[900.0, -400, 300][:dims], *[80, 150, -20][:dims], 0.1])
    sightline = Sightline(np.full(dims, 50.0), Layout(k, accelerates=True))
    before, now, after = (sightline.image(turn.move(x, dt), turn) for dt in (-1e-4, 0, 1e-4))
    assert_allclose(now[:k], Bearing(dims).observe(x, sightline.origin))
    assert_allclose(now[k:], (after - before)[: 2 * k] / 2e-4, rtol=1e-6)
