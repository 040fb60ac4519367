"""Exact maximum cliques, by branch and bound with a colouring bound, under a work budget."""

from __future__ import annotations

from collections.abc import Iterator, Sequence


class _OutOfBudgetError(Exception):
    pass


def members(bits: int) -> Iterator[int]:
    """Yield the elements of a set that is held as an integer's bits."""
    while bits:
        lowest = bits & -bits
        yield lowest.bit_length() - 1
        bits ^= lowest


def maximum_cliques(neighbours: Sequence[int], budget: int = 20_000) -> list[int] | None:
    """Return every largest clique, or None if the budget ran out first.

    All sets are bits. The budget counts nodes coloured, so a result never depends on the clock.
    """
    best: list[int] = []
    best_size = 0

    def grow(clique: int, size: int, left: int) -> None:
        nonlocal best, best_size, budget
        if not left:
            if size > best_size:
                best, best_size = [], size
            if size == best_size:
                best.append(clique)
            return
        budget -= left.bit_count()
        if budget < 0:
            raise _OutOfBudgetError
        for node, colour in reversed(_coloured(neighbours, left)):
            if size + colour < best_size:
                return
            grow(clique | 1 << node, size + 1, left & neighbours[node])
            left ^= 1 << node

    try:
        grow(0, 0, (1 << len(neighbours)) - 1)
    except _OutOfBudgetError:
        return None
    return best


def _coloured(neighbours: Sequence[int], nodes: int) -> list[tuple[int, int]]:
    """Colour greedily. A clique among the nodes up to colour k has at most k members."""
    order, colour = [], 0
    while nodes:
        colour += 1
        free = nodes
        while free:
            node = (free & -free).bit_length() - 1
            order.append((node, colour))
            nodes ^= 1 << node
            free &= nodes & ~neighbours[node]
    return order
