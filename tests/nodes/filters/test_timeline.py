from hypothesis import given
from hypothesis import strategies as st

from trackbus.nodes.maths.filters.timeline import Timeline


def listing(state, time, events):
    return (*state, (time, sorted(events)))


@given(st.lists(st.tuples(st.integers(0, 9), st.integers())))
def test_the_order_of_arrival_does_not_matter(events):
    late, prompt = Timeline((), listing), Timeline((), listing)
    for event in events:
        late.add(*event)
        late.state()
    for event in sorted(events):
        prompt.add(*event)
    assert late.state() == prompt.state()


def test_forgetting_keeps_the_state_and_closes_the_past():
    timeline = Timeline(0, lambda total, time, events: total + sum(events))
    for time in (1, 2, 4):
        timeline.add(time, time)
    timeline.keep_last(1)
    assert (timeline.remembers(2), timeline.remembers(3)) == (False, True)
    timeline.add(3, 3)
    assert timeline.state() == 10
