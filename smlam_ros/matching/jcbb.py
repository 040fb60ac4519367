"""Joint compatibility branch and bound (Neira and Tardós), under a work budget."""

from __future__ import annotations

from ..geometry import Array, PointSet, chi_squared_limit
from .compatibility import Pair, joint_test

_BUDGET = 250  # joint tests


def largest_hypotheses(
    seen: PointSet, known: PointSet, prior: Array, nodes: list[Pair], kept: int
) -> list[list[Pair]] | None:
    """Return every largest jointly compatible set of nodes, or None if the budget ran out first.

    The first `kept` nodes are part of every test, and of no result.
    """
    candidates: dict[int, list[int]] = {}
    for row, column in nodes[kept:]:
        candidates.setdefault(row, []).append(column)
    rows, budget = list(candidates), _BUDGET
    best: list[list[Pair]] = [[]]

    def grow(pairs: list[Pair], level: int) -> None:
        nonlocal best, budget
        if budget < 0 or len(pairs) + len(rows) - level < len(best[0]):
            return
        if level == len(rows):
            best = [*best, pairs] if len(pairs) == len(best[0]) else [pairs]
            return
        taken = {column for _, column in pairs}
        for column in candidates[rows[level]]:
            if column not in taken:
                budget -= 1
                trial = [*nodes[:kept], *pairs, (rows[level], column)]
                if joint_test(seen, known, prior, trial).chi_squared <= chi_squared_limit(
                    2 * len(trial)
                ):
                    grow(trial[kept:], level + 1)
        grow(pairs, level + 1)  # this point is none of them

    grow([], 0)
    return best if budget >= 0 else None
