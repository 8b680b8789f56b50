"""A few of the scenarios of `make properties`."""

import pytest

from laws import breaches


@pytest.mark.parametrize(
    "number", [*range(6), *(pytest.param(n, marks=pytest.mark.slow) for n in range(6, 12))]
)
def test_a_drawn_scenario_is_refused_or_right(number):
    assert not breaches(number)
