"""Matching by the correspondence graph (Pradalier §4.2 and §4.5).

A node says that a seen point is a known point. An edge says that two nodes can both be true.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..geometry import (
    GATE,
    PointSet,
    chi_squared_limit,
    mahalanobis,
)
from .clique import maximum_cliques, members
from .compatibility import JointTest, Pair, joint_test, pruned
from .invariants import Invariants, Segments, Triangles, combinations
from .jcbb import largest_hypotheses

LIKELY = 100.0  # odds that a match needs where the pose's covariance is trusted
CERTAIN = 1e6  # odds that it needs where it may overrule the pose
CLEAR_LEAD = 6.0  # twice the log of how much likelier a pairing must be than the next
_MOST_SEEN = 10  # points in one graph; the others wait for the next scan
_MOST_KNOWN = 24  # likewise; both bound the work
_MOST_TIES = 32  # cliques; with more, the scene is ambiguous anyway
_SMALLEST_VIEW = 10.0  # m; the least radius over which stray detections are taken to spread

Stored = Callable[[Ints], Invariants]  # returns the invariants among some of the known points


class Match(NamedTuple):
    pairs: tuple[Pair, ...] = ()
    ambiguous: bool = False  # rival cliques tied, or the search ran out of budget


@functools.cache
def bound_covariance(position: float, heading: float) -> Floats:
    """Return a pose covariance whose gate just holds both errors at once (Pradalier §4.2.2)."""
    covariance = np.diag([position**2, position**2, heading**2]) / 2.5**2
    covariance.flags.writeable = False
    return covariance


def match(
    seen: PointSet,
    known: PointSet,
    prior: Floats,
    odds: float,
    method: str = "graph",
    distances: Floats | None = None,
    fewest: int = 1,
    stored: Stored | None = None,
) -> Match:
    """Say which seen points are which known ones.

    Both sets are in the vehicle's frame, and `prior` is the (3, 3) covariance of the pose that put
    the known ones there. A match must be `odds` times likelier than chance.

    The `method` says how the largest consistent sets are sought: in the `graph`, or by `jcbb`.
    A caller that has the points' Mahalanobis `distances` may pass them. A tie between sets of
    under `fewest` pairs is taken for chance, and not for an ambiguity. The known points'
    lengths and areas follow from their places, unless they are `stored`.
    """
    if not len(seen.points) or not len(known.points):
        return Match()
    nodes = _nodes(mahalanobis(seen, known, prior) if distances is None else distances)
    if not nodes:
        return Match()
    if len(dict(nodes)) == len({column for _, column in nodes}) == len(nodes):
        test = joint_test(seen, known, prior, nodes)  # with no rivals, this may spare the search
        if len(nodes) == 1 or test.chi_squared <= chi_squared_limit(2 * len(nodes)):
            likely = _log_odds(seen, test, len(nodes)) >= math.log(odds)
            return Match(tuple(nodes) if likely else ())
    if method == "jcbb":
        cliques = largest_hypotheses(seen, known, prior, nodes)
    else:
        cliques = _largest_cliques(seen, known, nodes, stored)
    if cliques is None or len(cliques) > _MOST_TIES:
        return Match(ambiguous=True)

    rivals = [pruned(seen, known, prior, clique) for clique in cliques]
    size = max(map(len, rivals))
    rivals = [rival for rival in rivals if len(rival) == size]
    agreed = [pair for pair in rivals[0] if all(pair in rival for rival in rivals)]
    if agreed:
        test = joint_test(seen, known, prior, agreed)
        if _log_odds(seen, test, len(agreed)) >= math.log(odds):
            return Match(tuple(agreed))
    return Match(ambiguous=len(agreed) < size and size >= fewest)


def _log_odds(seen: PointSet, test: JointTest, matched: int) -> float:
    """Return the log odds against the points being clutter, spread evenly over the view."""
    strays = max(len(seen.points) - matched, 1)
    density = strays / (math.pi / 2 * max(float(abs(seen.points).max()), _SMALLEST_VIEW) ** 2)
    return test.log_likelihood - matched * math.log(density)


def _nodes(distances: Floats) -> list[Pair]:
    """List the pairs that the gate allows, up to the limits."""
    nodes, columns, options = list[Pair](), set[int](), dict[int, list[int]]()
    for row, column in zip(*(part.tolist() for part in (distances <= GATE).nonzero()), strict=True):
        options.setdefault(row, []).append(column)
    for row, candidates in sorted(options.items(), key=lambda option: len(option[1]))[:_MOST_SEEN]:
        if len(columns.union(candidates)) <= _MOST_KNOWN:  # all of a point's candidates, or none
            columns.update(candidates)
            nodes += [(row, column) for column in candidates]
    return nodes


def _largest_cliques(
    seen: PointSet, known: PointSet, nodes: list[Pair], stored: Stored | None
) -> list[list[Pair]] | None:
    """Search the graph of triangles, and where that has no clique the graph of distances."""
    if len(nodes) == 1:
        return [nodes]
    rows, row_of = np.unique([row for row, _ in nodes], return_inverse=True)
    columns, column_of = np.unique([column for _, column in nodes], return_inverse=True)
    node_at = np.full((len(rows), len(columns)), -1)
    node_at[row_of, column_of] = np.arange(len(nodes))
    seen, known = seen.select(rows), known.select(columns)
    theirs = stored(columns) if stored else None
    seen_segments, known_segments = (
        Segments.of(seen),
        theirs.segments if theirs else Segments.of(known),
    )

    neighbours = []
    if min(len(rows), len(columns)) >= 3:
        triangles = theirs.triangles if theirs else Triangles.of(known, known_segments)
        found = triangles.find(Triangles.of(seen, seen_segments))
        neighbours = _edges(node_at[found], len(nodes))
    if not any(neighbours):
        neighbours = _edges(node_at[known_segments.find(seen_segments)], len(nodes))

    cliques = maximum_cliques(neighbours)
    return None if cliques is None else [[nodes[n] for n in members(c)] for c in cliques]


def _edges(groups: Ints, count: int) -> list[int]:
    """Join the nodes of each matched segment or triangle. -1 is a pair outside the gate."""
    groups = groups[(groups >= 0).all(1)]
    ends = groups[:, combinations(groups.shape[1], 2)].reshape(-1, 2)
    joined = np.zeros((count, count), bool)
    joined[ends[:, 0], ends[:, 1]] = True
    rows = np.packbits(joined | joined.T, axis=1, bitorder="little")
    return [int.from_bytes(row.tobytes(), "little") for row in rows]
