"""Explore and return on the real estimators. The limits are the project's targets."""

import pytest

pytest.importorskip("matplotlib")

from benchmarks.homing import explore_and_return


@pytest.mark.long
@pytest.mark.parametrize(("name", "metres"), [("cycab", 0.10), ("hall", 0.02)])
def test_it_truly_returns_to_its_start(name, metres):
    result = explore_and_return(name, 1)
    assert result.outcome == "arrived"
    assert result.explored > 100
    assert result.error < metres
    assert result.heading_error < 3
    assert result.least_gap > 0
