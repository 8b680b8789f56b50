"""A few of the scenarios of `make properties`."""

import pytest

from laws import breaches


@pytest.mark.parametrize("number", range(8))
def test_a_drawn_scenario_is_refused_or_right(number):
    assert not breaches(number)
