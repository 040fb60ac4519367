"""The compressed Kalman filter (Guivant et al. §4.1 and §5.2).

The state is a head, which holds the vehicle, and a point for each landmark. Only the head and the
active points are updated in each step. The effect on the other points accumulates in Φ, ψ and θ,
and is applied to them exactly when the active set changes.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...algebra import factor, plus_product, whiten
from ...arrays import Floats, Ints
from ...geometry import chi_squared_limit, coordinates_of, submatrix
from .whole_state import Accumulated, WholeState

NEGLIGIBLE = 1e-4  # Guivant's c1: a smaller relative gain in a state's variance is left out
_ABSURD = 5.0  # times the chi-squared limit; it lies above what any caller's own gate lets through


class Equations(NamedTuple):
    """Linearized observations."""

    columns: Ints  # the entries of the state that they involve; one may come more than once
    jacobian: Floats  # with respect to those
    innovation: Floats
    noise: Floats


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
        self._head = head
        self.whole = WholeState(head, ids, mean, covariance, negligible)  # as of `enter`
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
        self.whole.catch_up()

    def innovation_covariance(self, equations: Equations) -> Floats:
        columns, jacobian, _, noise = equations
        return jacobian @ submatrix(self.covariance, columns) @ jacobian.T + noise

    def update(self, equations: Equations) -> None:
        """Do a Kalman update. An implausibly large innovation is down-weighted."""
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

    def enter(self, active: Iterable[int], without: Iterable[int] = ()) -> None:
        """Do the global update, drop some points for good, and make others the active ones."""
        piled = Accumulated(self._phi, self._psi, self._theta, self._cross)
        self.whole.update(list(self.active), self.mean, self.covariance, piled)
        self.whole.drop(dropped := set(without))
        self._open([key for key in dict.fromkeys(active) if key not in dropped])

    def current_means(self) -> tuple[list[int], Floats]:
        """Return all ids and the whole state as a global update would leave them."""
        passive = [key for key in self.whole.places if key not in self.active]
        mean = self.whole.mean + self._theta @ self._cross
        rows = self.whole.rows(passive)[self._head :]
        return [*self.active, *passive], np.append(self.mean, mean[rows])

    def _open(self, active: list[int]) -> None:
        self.active = {key: place for place, key in enumerate(active)}
        rows = self.whole.rows(active)
        cross = self.whole.covariance(rows)
        self.mean, self.covariance = self.whole.mean[rows], cross.take(rows, 1)
        size = len(rows) * (len(active) < len(self.whole.places))  # 0 if no point is passive
        self._cross, self._phi = cross[:size], np.eye(len(rows), size)
        self._psi, self._theta = np.zeros((size, size)), np.zeros(size)
