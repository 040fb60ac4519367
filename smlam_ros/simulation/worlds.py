"""The worlds that a user can ask for, each by the vehicle that drives in it."""

from __future__ import annotations

from .cycab import Cycab
from .hall import Rover

WORLDS: dict[str, type[Cycab | Rover]] = {"car_park": Cycab, "hall": Rover}
