import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from trackbus.nodes.maths.models.motion import (
    ConstantAcceleration,
    ConstantVelocity,
    CoordinatedTurn,
    Layout,
)

FULL = Layout(3, accelerates=True, turns=True)
MOTIONS = [
    ConstantVelocity(FULL, 2.0),
    ConstantVelocity(FULL, 2.0, (1.0, -2.0, 0.5)),
    ConstantAcceleration(FULL, 2.0),
    CoordinatedTurn(FULL, 2.0, q_turn=0.01),
    CoordinatedTurn(FULL, 2.0, turn_rate=-0.2),
]


@pytest.fixture(params=[0.0, 1e-9, 3e-4, 0.3])
def state(request):
    return np.array([10.0, -20, 5, 100, 40, -3, 1, 2, 3, request.param])


@pytest.mark.parametrize("motion", MOTIONS)
def test_the_jacobian_is_the_slope_of_the_motion(motion, state):
    ahead, behind = (motion.move(state + sign * 1e-5 * np.eye(10), 2.5) for sign in (1, -1))
    assert_allclose(motion.jacobian(state, 2.5), (ahead - behind).T / 2e-5, atol=1e-6)


@pytest.mark.parametrize("motion", MOTIONS)
def test_a_step_solves_the_equation_of_motion(motion, state):
    def slope(_, x):
        return [*x[3:6], *motion.acceleration(x), 0, 0, 0, 0]

    exact = solve_ivp(slope, (0, 2.5), state, rtol=1e-11, atol=1e-11).y[:, -1]
    assert_allclose(motion.move(state, 2.5), exact, atol=1e-7)


@pytest.mark.parametrize("motion", [MOTIONS[0], MOTIONS[2], MOTIONS[3]])
def test_the_noise_of_two_steps_is_that_of_one_long_step(motion):
    x = np.array([0.0, 0, 0, 100, 40, -3, 0, 0, 0, 0])
    F = motion.jacobian(x, 1.5)
    both = F @ motion.noise(x, 0.5) @ F.T + motion.noise(x, 1.5)
    assert_allclose(both, motion.noise(x, 2.0), atol=1e-10)
