"""The compressed Kalman filter (Guivant et al. §4.1 and §5.2).

The state is a head, which holds the vehicle, and a point for each landmark. Only the head and the
active points are updated in each step. What that means for the others piles up in Φ, ψ and θ, and
reaches them exactly when the active set is changed.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterable, Sequence

import numpy as np

from ...algebra import factor, plus_product, whiten
from ...arrays import Floats, Ints
from ...geometry import chi_squared_limit, coordinates_of, submatrix
from ...matching.spmap import Equations

NEGLIGIBLE = 1e-4  # Guivant's c1: a smaller relative gain in a state's variance is left out
_ABSURD = 5.0  # times the chi-squared limit; it lies above what any caller's own gate lets through


class CompressedFilter:
    mean: Floats  # of the head and the active points
    covariance: Floats
    active: dict[int, int]  # each active point's place among them
    _phi: Floats
    _psi: Floats
    _theta: Floats

    def __init__(
        self,
        head: int,
        ids: list[int],
        mean: Floats,
        covariance: Floats,
        negligible: float = NEGLIGIBLE,
    ) -> None:
        self._head, self._negligible = head, negligible
        self.ids, self.whole_mean, self.whole_covariance = ids, mean, covariance  # as of `enter`
        self._open([])

    def rows(self, ids: Iterable[int]) -> Ints:
        """Return where these active points lie in `mean` and `covariance`."""
        return self._head + coordinates_of(self.active[key] for key in ids)

    def predict(self, head: Floats, columns: Ints, jacobian: Floats, noise: Floats) -> None:
        """Give the head a new value, which has this Jacobian with respect to these entries."""
        size, covariance = self._head, self.covariance
        self.mean[:size] = head
        covariance[:size] = jacobian @ covariance[columns]
        covariance[:, :size] = covariance[:, columns] @ jacobian.T
        covariance[:size, :size] += noise
        self._phi[:size] = jacobian @ self._phi[columns]

    def innovation_covariance(self, equations: Equations) -> Floats:
        return equations.predicted(self.covariance) + equations.noise

    def update(self, equations: Equations) -> None:
        """Do a Kalman update. One that is too surprising to be true moves nothing far."""
        lower, columns = factor(self.innovation_covariance(equations)), equations.columns
        jacobian, innovation = (
            whiten(lower, equations.jacobian),
            whiten(lower, equations.innovation),
        )
        surprise, limit = float(innovation @ innovation), _ABSURD * chi_squared_limit(len(lower))
        if not math.isfinite(surprise):
            return
        if surprise > limit:  # as if its covariance were larger, so that it lands on the limit
            scale = math.sqrt(limit / surprise)
            jacobian, innovation = scale * jacobian, scale * innovation
        cross = jacobian @ self.covariance[columns]  # HP
        if len(self._theta):
            carried = jacobian @ self._phi[columns]  # HΦ
            self._psi = plus_product(self._psi, 1.0, carried, carried)
            self._theta += innovation @ carried
            self._phi = plus_product(self._phi, -1.0, cross, carried)
        self.mean += innovation @ cross
        self.covariance = plus_product(self.covariance, -1.0, cross, cross)

    def add(self, landmark: int, value: Floats, jacobian: Floats, noise: Floats) -> None:
        """Add an active point, which has this Jacobian with respect to the head."""
        self.extend([landmark], value, np.arange(self._head), jacobian, noise)

    def extend(
        self, ids: Sequence[int], value: Floats, columns: Ints, jacobian: Floats, noise: Floats
    ) -> None:
        """Add active points, which have this Jacobian with respect to these entries."""
        cross = jacobian @ self.covariance[columns]
        own = cross[:, columns] @ jacobian.T + noise
        self.covariance = np.block([[self.covariance, cross.T], [cross, own]])
        self.mean = np.append(self.mean, value)
        self._phi = np.vstack([self._phi, jacobian @ self._phi[columns]])
        self.active.update({key: len(self.active) + place for place, key in enumerate(ids)})

    def drop(self, ids: Collection[int]) -> None:
        """Forget points for good. Those that the whole state has leave it at the next `enter`."""
        self._dropped.update(ids)
        kept = [key for key in self.active if key not in self._dropped]
        rows = np.append(np.arange(self._head), self.rows(kept))
        self.mean, self.covariance = self.mean[rows], submatrix(self.covariance, rows)
        self._phi, self.active = self._phi[rows], {key: place for place, key in enumerate(kept)}

    def enter(self, active: Iterable[int], without: Iterable[int] = ()) -> None:
        """Do the global update, drop some points for good, and make others the active ones."""
        self.ids, self.whole_mean = self.current_means()
        self.whole_covariance = self._whole_covariance()
        if dropped := self._dropped.union(without):
            kept = [place for place, key in enumerate(self.ids) if key not in dropped]
            rows = self._with_head(kept)
            self.ids = [self.ids[place] for place in kept]
            self.whole_mean = self.whole_mean[rows]
            self.whole_covariance = self.whole_covariance[np.ix_(rows, rows)]
        self._open([key for key in dict.fromkeys(active) if key not in dropped])

    def current_means(self) -> tuple[list[int], Floats]:
        """Return all ids and the whole state as a global update would leave them."""
        new = [key for key in self.active if key not in self._places]
        mean = self.whole_mean + self._theta @ self.whole_covariance[self._entered]
        mean = np.append(mean, np.zeros(2 * len(new)))
        mean[self._active_rows()] = self.mean
        return self.ids + new, mean

    def _open(self, active: list[int]) -> None:
        places = self._places = {key: place for place, key in enumerate(self.ids)}
        self._dropped: set[int] = set()
        self.active = {key: place for place, key in enumerate(active)}
        rows = self._with_head(places[key] for key in active)
        self.mean = self.whole_mean[rows]
        self.covariance = self.whole_covariance[np.ix_(rows, rows)]
        size = len(rows) if len(active) < len(places) else 0  # with none outside, nothing piles up
        self._entered, self._phi = rows[:size], np.eye(len(rows), size)
        self._psi, self._theta = np.zeros((size, size)), np.zeros(size)

    def _with_head(self, places: Iterable[int]) -> Ints:
        return np.append(np.arange(self._head), self._head + coordinates_of(places))

    def _active_rows(self) -> Ints:
        places, added = self._places, itertools.count(len(self._places))
        return self._with_head(places[key] if key in places else next(added) for key in self.active)

    def _whole_covariance(self) -> Floats:
        covariance, rows = self.whole_covariance, self._active_rows()
        cross = covariance[self._entered]  # P_ab as it was on entering
        weighted = self._psi @ cross
        gains = (cross * weighted).sum(0)
        # §5.2: leaving out the block of the states that gain next to nothing is conservative.
        gaining = gains >= self._negligible * covariance.diagonal()
        chosen = np.flatnonzero(gaining) if self._negligible else np.arange(len(gains))
        for some in np.array_split(chosen, len(chosen) // 256 + 1):  # in parts, to save memory
            covariance[some] -= weighted[:, some].T @ cross
        if self._negligible:
            rest = np.flatnonzero(~gaining)
            covariance[np.ix_(rest, chosen)] = covariance[np.ix_(chosen, rest)].T

        size = len(covariance)
        if added := int((rows >= size).sum()):
            covariance = np.pad(covariance, (0, added))
        covariance[rows, :size] = carried = self._phi @ cross
        covariance[:size, rows] = carried.T
        covariance[np.ix_(rows, rows)] = (self.covariance + self.covariance.T) / 2
        return covariance
