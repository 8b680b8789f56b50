"""A few of the scenarios of `make properties`."""

import pytest

from laws import breaches

# A user's tracker on the globe; a dead tracker's turn; tracks left unsent; very thin new tracks.
HARD = (19, 310, 484, 693)


@pytest.mark.parametrize(
    "number",
    [*range(6), *(pytest.param(n, marks=pytest.mark.slow) for n in (*range(6, 12), *HARD))],
)
def test_a_drawn_scenario_is_refused_or_right(number):
    assert not breaches(number)
