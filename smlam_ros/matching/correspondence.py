"""Matching by the correspondence graph (Pradalier §4.2 and §4.5).

A node says that a seen point is a known point. An edge says that two nodes can both be true.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..geometry import (
    GATE,
    Array,
    PointSet,
    mahalanobis,
)
from .clique import maximum_cliques, members
from .compatibility import Pair, joint_test, pruned
from .invariants import Segments, Triangles, combinations
from .jcbb import largest_hypotheses

LIKELY = 100.0  # odds that a match needs where the pose's covariance is trusted
CERTAIN = 1e6  # and where the match may overrule the pose
_MOST_SEEN = 10  # points in one graph; the others wait for the next scan
_MOST_KNOWN = 24
_MOST_TIES = 32
_SMALLEST_VIEW = 10.0  # m; the least radius over which stray detections are taken to spread


class Match(NamedTuple):
    pairs: tuple[Pair, ...] = ()
    ambiguous: bool = False  # rival cliques tied, or the search ran out of budget


def bound_covariance(position: float, heading: float) -> Array:
    """Return a pose covariance whose gate just holds both errors at once (Pradalier §4.2.2)."""
    return np.diag([position**2, position**2, heading**2]) / 2.5**2


def match(
    seen: PointSet,
    known: PointSet,
    prior: Array,
    odds: float,
    keep: Sequence[Pair] = (),
    method: str = "graph",
) -> Match:
    """Say which seen points are which known ones.

    Both sets are in the vehicle's frame, and `prior` is the (3, 3) covariance of the pose that put
    the known ones there. A match must be `odds` times likelier than chance. The clique `keep` is
    extended: the result holds only new pairs, each consistent with all of those.

    The `method` says how the largest consistent sets are sought: in the `graph`, or by `jcbb`.
    """
    if not len(seen.points) or not len(known.points):
        return Match()
    nodes = _nodes(mahalanobis(seen, known.loosened(prior)), keep)
    if len(nodes) == len(keep):
        return Match()
    if method == "jcbb":
        cliques = largest_hypotheses(seen, known, prior, nodes, len(keep))
    else:
        cliques = _largest_cliques(seen, known, nodes, len(keep))
    if cliques is None or len(cliques) > _MOST_TIES:
        return Match(ambiguous=True)

    rivals = [pruned(seen, known, prior, clique) for clique in cliques]
    size = max(map(len, rivals))
    rivals = [rival for rival in rivals if len(rival) == size]
    agreed = [pair for pair in rivals[0] if all(pair in rival for rival in rivals)]
    # Under chance, the points would be strays, spread evenly over the area in view.
    strays = max(len(seen.points) - len(keep) - len(agreed), 1)
    density = strays / (math.pi / 2 * max(float(abs(seen.points).max()), _SMALLEST_VIEW) ** 2)
    if agreed:
        log_likelihood = joint_test(seen, known, prior, agreed).log_likelihood
        if log_likelihood - len(agreed) * math.log(density) >= math.log(odds):
            return Match(tuple(agreed))
    return Match(ambiguous=len(agreed) < size)


def _nodes(distances: Array, keep: Sequence[Pair]) -> list[Pair]:
    """List the kept pairs, then those that the gate allows, up to the limits."""
    for row, column in keep:
        distances[row] = distances[:, column] = math.inf
    nodes, columns = list(keep), {column for _, column in keep}
    gated = distances <= GATE
    counts = gated.sum(1)
    rows = [row for row in counts.argsort(kind="stable").tolist() if counts[row]]
    for row in rows[:_MOST_SEEN]:
        candidates = np.flatnonzero(gated[row]).tolist()
        if len(columns.union(candidates)) <= _MOST_KNOWN:  # all of a point's candidates, or none
            columns.update(candidates)
            nodes += [(row, column) for column in candidates]
    return nodes


def _largest_cliques(
    seen: PointSet, known: PointSet, nodes: list[Pair], kept: int
) -> list[list[Pair]] | None:
    """Search the graph of triangles, and where that has no clique the graph of distances."""
    if len(nodes) == 1:
        return [nodes]
    rows, row_of = np.unique([row for row, _ in nodes], return_inverse=True)
    columns, column_of = np.unique([column for _, column in nodes], return_inverse=True)
    node_at = np.full((len(rows), len(columns)), -1)
    node_at[row_of, column_of] = np.arange(len(nodes))
    seen, known = seen.select(rows), known.select(columns)
    seen_segments, known_segments = Segments(seen), Segments(known)

    neighbours = []
    if min(len(rows), len(columns)) >= 3 and not kept:
        found = Triangles(known, known_segments).find(Triangles(seen, seen_segments))
        neighbours = _edges(node_at[found], len(nodes))
    if not any(neighbours):
        neighbours = _edges(node_at[known_segments.find(seen_segments)], len(nodes))

    candidates = (1 << len(nodes)) - (1 << kept)
    for node in range(kept):
        candidates &= neighbours[node]
    cliques = maximum_cliques(neighbours, candidates)
    return None if cliques is None else [[nodes[n] for n in members(c)] for c in cliques]


def _edges(groups: Array, count: int) -> list[int]:
    """Join the nodes of each matched segment or triangle. -1 is a pair outside the gate."""
    groups = groups[(groups >= 0).all(1)]
    ends = groups[:, combinations(groups.shape[1], 2)].reshape(-1, 2)
    joined = np.zeros((count, count), bool)
    joined[ends[:, 0], ends[:, 1]] = True
    rows = np.packbits(joined | joined.T, axis=1, bitorder="little")
    return [int.from_bytes(row.tobytes(), "little") for row in rows]
