"""Explore and return on the real estimators. The limits are the project's targets."""

import pytest

pytest.importorskip("matplotlib")

from benchmarks.homing import cover_on_the_way, explore_and_return


@pytest.mark.long
@pytest.mark.parametrize(("name", "metres"), [("cycab", 0.10), ("hall", 0.02)])
def test_it_truly_returns_to_its_start(name, metres):
    result = explore_and_return(name, 1)
    assert result.outcome == "arrived"
    assert result.explored > 100
    assert result.error < metres
    assert result.heading_error < 3
    assert result.least_gap > 0
    assert not result.false_alarm


@pytest.mark.long
@pytest.mark.parametrize("name", ["cycab", "hall"])
@pytest.mark.parametrize(("degrees", "reading"), [(90, float("inf")), (15, 30.0)])
def test_a_covered_scanner_stops_it_within_a_metre(name, degrees, reading):
    metres, says_why = cover_on_the_way(name, 1, degrees, reading)
    assert 0.1 < metres < 1
    assert says_why
