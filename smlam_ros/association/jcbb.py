"""Joint compatibility branch and bound (Neira and Tardós), under a work budget."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeVar

from ..arrays import Floats
from ..geometry import PointSet, chi_squared_limit
from .compatibility import Pair, joint_test

_BUDGET = 250  # joint tests; more settle harder scenes, and lengthen the worst scan
_Option = TypeVar("_Option")


def largest_compatible(
    options: Sequence[Sequence[_Option]], compatible: Callable[[list[_Option]], bool | None]
) -> list[list[_Option]] | None:
    """Return every largest compatible choice of at most one option for each observation.

    Returns None if the budget runs out first. `compatible` says None where it needed no test.
    """
    budget = _BUDGET
    best: list[list[_Option]] = [[]]

    def grow(chosen: list[_Option], level: int) -> None:
        nonlocal best, budget
        if budget < 0 or len(chosen) + len(options) - level < len(best[0]):
            return
        if level == len(options):
            best = [*best, chosen] if len(chosen) == len(best[0]) else [chosen]
            return
        for option in options[level]:
            verdict = compatible([*chosen, option])
            budget -= verdict is not None
            if verdict:
                grow([*chosen, option], level + 1)
        grow(chosen, level + 1)  # this observation is none of them

    grow([], 0)
    return best if budget >= 0 else None


def largest_hypotheses(
    seen: PointSet, known: PointSet, prior: Floats, nodes: list[Pair]
) -> list[list[Pair]] | None:
    """Search pairs of points."""
    options: dict[int, list[Pair]] = {}
    for node in nodes:
        options.setdefault(node[0], []).append(node)

    def compatible(pairs: list[Pair]) -> bool | None:
        if any(column == pairs[-1][1] for _, column in pairs[:-1]):
            return None
        test = joint_test(seen, known, prior, pairs)
        return test.chi_squared <= chi_squared_limit(2 * len(pairs))

    return largest_compatible(list(options.values()), compatible)
