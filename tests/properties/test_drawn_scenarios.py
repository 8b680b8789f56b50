"""A few of the scenarios of `make properties`."""

import pytest

from laws import breaches

# A user's tracker on the globe; a dead tracker's turn; tracks left unsent; very thin new tracks.
HARD = (19, 310, 484, 693)


SLOW = [pytest.param(number, marks=pytest.mark.slow) for number in (*range(6, 12), *HARD)]


@pytest.mark.parametrize("number", [*range(6), *SLOW])
def test_a_drawn_scenario_is_refused_or_right(number):
    assert not breaches(number)
