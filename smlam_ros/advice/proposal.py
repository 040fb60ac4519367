"""The settings that are proposed, each with where it came from."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..settings import DESCRIPTIONS, Settings

_NOT_TRIED = ("mode", "map_file", "initial_pose")  # a trial run always makes a new map


class Proposal:
    def __init__(self, pinned: Mapping[str, Any]) -> None:
        """`pinned` holds what the user knows. No proposal replaces it."""
        self.pinned = pinned
        self._values, self._sources = dict(pinned), dict.fromkeys(pinned, "given")

    def copy(self) -> Proposal:
        twin = Proposal(self.pinned)
        twin._values, twin._sources = dict(self._values), dict(self._sources)
        return twin

    def propose(self, name: str, value: Any, source: str, digits: int = 2) -> None:
        """Take a value. A number is rounded to so many digits, and kept within its limits."""
        if name in self.pinned:
            return
        if limits := DESCRIPTIONS[name].limits:
            value = type(getattr(Settings, name))(
                float(f"{min(max(value, limits[0]), limits[1]):.{digits}g}")
            )
        self._values[name], self._sources[name] = value, source

    def settings(self) -> Settings:
        """Return those of a trial run."""
        values = {name: value for name, value in self._values.items() if name not in _NOT_TRIED}
        return Settings.from_values(values)

    def text(self) -> str:
        """Return the parameter file."""
        names = [name for name in DESCRIPTIONS if name in self._values]
        lines = (
            f"    {f'{name}: {_as_yaml(self._values[name])}':<34}  # {self._sources[name]}\n"
            for name in names
        )
        return "/**:\n  ros__parameters:\n" + "".join(lines)


def _as_yaml(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_as_yaml, value))}]"
    if isinstance(value, float):
        return np.format_float_positional(value, trim="0")
    is_choice = any(value in description.choices for description in DESCRIPTIONS.values())
    return str(value) if is_choice else json.dumps(value, ensure_ascii=False)
