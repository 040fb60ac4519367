"""Which segment lies on which wall: the three gates of Newman et al. §III, then JCBB."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..algebra import factor, whiten
from ..arrays import Floats, Ints
from ..association.correspondence import CLEAR_LEAD
from ..association.jcbb import largest_compatible
from ..geometry import GATE, chi_squared_limit, coordinates_of, submatrix
from ..sensing.detectors.segments import Segments

TIGHT = 0.08**2  # m²; a pairing whose offset is predicted this well needs no others to back it
_MOST_PAIRS = 80  # the nearest are kept, which bounds the work
_SAME_LINE = 0.08  # m; walls nearer to each other than this are duplicates, and no rivals


class Choice(NamedTuple):
    pairs: list[int]  # among those that were offered
    explained: set[int]  # segments that are, or may well be, on a mapped wall
    ambiguous: bool = False


def overlapping(
    seen: Segments, walls: Segments, slack: float, aside: float, angle: float
) -> tuple[Ints, Ints]:
    """Return the pairs that face the same way, lie near each other, and overlap in length.

    These are the gates of visibility and overlap: a wall is seen from its left only, and the two
    sides of a door frame are two walls.
    """
    back = walls.directions.conj()
    ends = (seen.ends()[:, :, None] - walls.centroids) * back  # (n, 2, m)
    offsets = abs(((seen.centroids[:, None] - walls.centroids) * back).imag)
    near = (offsets <= aside) & ((seen.directions[:, None] * back).real >= math.cos(angle))
    near &= ends[:, 1].real >= walls.extents[:, 0] - slack
    near &= ends[:, 0].real <= walls.extents[:, 1] + slack
    rows, columns = np.nonzero(near)
    kept = np.sort(offsets[rows, columns].argsort()[:_MOST_PAIRS])
    return rows[kept], columns[kept]


def choose(
    rows: Sequence[int], innovation: Floats, noise: Floats, covariance: Floats, odds: float
) -> Choice:
    """Pick among pairs, given their joint covariance. `rows` says whose pair each one is.

    `noise` has the variances that the sightings and the walls add to the pose's.
    Pairs that are not tight count only if together they are `odds` times likelier than chance.
    """
    diagonal = covariance.diagonal()
    offset, angle, both = diagonal[::2], diagonal[1::2], covariance.diagonal(1)[::2]
    x, y, determinant = innovation[::2], innovation[1::2], offset * angle - both**2
    distances = (angle * x * x - 2 * both * x * y + offset * y * y) / determinant
    costs, tight = (
        distances + np.log(determinant),
        offset - noise[::2] <= TIGHT,
    )
    near = tight & ((distances <= 2 * GATE) | ((abs(x) < _SAME_LINE) & (abs(y) < 0.1)))
    explained = {rows[pair] for pair in np.flatnonzero(near).tolist()}

    options: dict[int, list[int]] = {}
    for pair in costs.argsort().tolist():
        if distances[pair] <= GATE:
            others = options.setdefault(rows[pair], [])
            beaten = others and tight[others[0]] and costs[pair] > costs[others[0]] + CLEAR_LEAD
            twin = any(tight[other] and abs(x[pair] - x[other]) < _SAME_LINE for other in others)
            if not (beaten or twin):
                others.append(pair)

    def misfit(pairs: list[int]) -> tuple[float, Floats]:
        """Return the chi-squared, and the Cholesky factor of the covariance."""
        if not pairs:
            return 0.0, np.zeros((0, 0))
        chosen = coordinates_of(pairs)
        white = whiten(lower := factor(submatrix(covariance, chosen)), innovation[chosen])
        return float(white.dot(white)), lower

    def evidence(pairs: list[int]) -> float:
        """Return the log odds against chance, taken as one line per metre and radian."""
        chi_squared, lower = misfit(pairs)
        return -(chi_squared + float(np.log(math.tau * lower.diagonal() ** 2).sum())) / 2

    def compatible(pairs: list[int]) -> bool:
        return misfit(pairs)[0] <= chi_squared_limit(2 * len(pairs))

    first = [some[0] for some in options.values()]
    if all(len(some) == 1 for some in options.values()) and compatible(first):
        agreed, ambiguous = first, False
    elif (found := largest_compatible(list(options.values()), compatible)) is None:
        agreed = [some[0] for some in options.values() if len(some) == 1 and tight[some[0]]]
        agreed, ambiguous = agreed if compatible(agreed) else [], True
    else:
        scores = [evidence(pairs) for pairs in found]
        rivals = [
            pairs
            for pairs, score in zip(found, scores, strict=True)
            if score >= max(scores) - CLEAR_LEAD / 2
        ]
        agreed = [pair for pair in rivals[0] if all(pair in rival for rival in rivals)]
        ambiguous = len(agreed) < len(rivals[0])
    sure = [pair for pair in agreed if tight[pair]]
    if len(sure) < len(agreed) and evidence(agreed) - evidence(sure) < math.log(odds):
        agreed = sure
    return Choice(agreed, explained.union(rows[pair] for pair in agreed), ambiguous)
