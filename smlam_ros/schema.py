"""Settings as frozen dataclasses, whose fields carry their own description and range."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, NamedTuple, TypeVar

from .errors import SmlamError

_Self = TypeVar("_Self", bound="Schema")
_TOPIC = re.compile(r"[\w~/.-]+")
MORE = "…"  # as the last of a list's parts: it may have any length


class Description(NamedTuple):
    text: str
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    parts: tuple[str, ...] = ()  # the meaning of each entry of a list; it may end in MORE
    several: bool = False  # it takes a list of choices too
    names: bool = False  # it is a list of topics or, if it has parts, of frames


def setting(default: Any, text: str, *limits: float, by_name: bool = False, **rest: Any) -> Any:
    """A setting that is taken only `by_name` leaves the others their places as arguments."""
    description = Description(text, (limits[0], limits[1]) if limits else None, **rest)
    return field(default=default, kw_only=by_name, metadata={"description": description})


@dataclass(frozen=True)
class Schema:
    def __post_init__(self) -> None:
        for entry in fields(self):
            name, description = entry.name, entry.metadata["description"]
            value = _checked(name, getattr(self, name), entry.default, description)
            object.__setattr__(self, name, value)

    @classmethod
    def shared(cls, name: str, by_name: bool = False) -> Any:
        """Return one of these settings, for another schema to have too."""
        original = next(entry for entry in fields(cls) if entry.name == name)
        return field(default=original.default, kw_only=by_name, metadata=original.metadata)

    @classmethod
    def descriptions(cls) -> dict[str, Description]:
        return {entry.name: entry.metadata["description"] for entry in fields(cls)}

    @classmethod
    def from_values(cls: type[_Self], values: Mapping[str, Any]) -> _Self:
        """Make settings from names and values as a user typed them."""
        known = cls.descriptions()
        for name in values:
            if name not in known:
                raise SmlamError(f"unknown parameter {name!r}{nearest(str(name), known)}")
        return cls(**values)

    def values(self) -> dict[str, Any]:
        """Return what a ROS parameter file can hold. It cannot hold an empty list."""
        return {
            name: list(value) if isinstance(value, tuple) else value
            for name, value in asdict(self).items()
            if value != ()
        }


def is_ros_parameter(name: str) -> bool:
    """Say if ROS itself gives every node this parameter."""
    return name.split(".")[0] in ("use_sim_time", "qos_overrides", "start_type_description_service")


def nearest(word: str, valid: Any) -> str:
    close = difflib.get_close_matches(word.lower(), list(valid), 1, 0.4)
    return f"; did you mean {close[0]!r}?" if close else ""


def _checked(name: str, value: Any, default: Any, description: Description) -> Any:
    if isinstance(default, bool):
        if not isinstance(value, bool):
            raise SmlamError(f"{name} must be true or false, not {value!r}")
        return value
    if description.names and description.parts:
        return _frame_names(name, value)
    if description.names:
        return _topic_names(name, value)
    if description.several and isinstance(value, list | tuple) and value:
        words = tuple(dict.fromkeys(_text(name, word, description) for word in value))
        return words if len(words) > 1 else words[0]
    if isinstance(default, str):
        return _text(name, value, description)
    if isinstance(default, tuple):
        listed = hasattr(value, "__len__") and not isinstance(value, str | Mapping)
        any_length = description.parts[-1:] == (MORE,)
        if not (listed and (any_length or len(value) in (0, len(description.parts)))):
            raise SmlamError(f"{name} must be [{', '.join(description.parts)}], not {value!r}")
        return tuple(_number(name, part, (-1e8, 1e8)) for part in value)
    assert description.limits is not None
    number = _number(name, value, description.limits)
    if isinstance(default, int) and not number.is_integer():
        raise SmlamError(f"{name} must be a whole number, not {value!r}")
    return type(default)(number)


def _text(name: str, value: Any, description: Description) -> str:
    if not isinstance(value, str):
        raise SmlamError(f"{name} must be text, not {value!r}")
    if description.choices and value not in description.choices:
        choices, hint = ", ".join(description.choices), nearest(value, description.choices)
        if description.several and sum(choice in value for choice in description.choices) > 1:
            hint = "; write a list in square brackets, with commas and no quotes around it"
        raise SmlamError(f"{name} must be one of {choices}, not {value!r}{hint}")
    return value.strip().lstrip("/") if name.endswith("_frame") else value


def _topic_names(name: str, value: Any) -> tuple[str, ...]:
    topics = [value] if isinstance(value, str) else value
    if not (isinstance(topics, list | tuple) and topics):
        raise SmlamError(f"{name} must be a list of topics, as in [front, rear], not {value!r}")
    for topic in topics:
        if not (isinstance(topic, str) and _TOPIC.fullmatch(topic)):
            raise SmlamError(
                f"{name}: {topic!r} is not a topic's name; write a list as in [front, rear]"
            )
    return tuple(dict.fromkeys(topics))


def _frame_names(name: str, value: Any) -> tuple[str, ...]:
    listed = isinstance(value, list | tuple) and all(isinstance(one, str) for one in value)
    if not (listed and all(map(_TOPIC.fullmatch, value))):
        raise SmlamError(f"{name} must be a list of frames, as in [front, rear], not {value!r}")
    return tuple(frame.lstrip("/") for frame in value)


def _number(name: str, value: Any, limits: tuple[float, float]) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        hint = "; write decimals with a point" if isinstance(value, str) and "," in value else ""
        raise SmlamError(f"{name} must be a number, not {value!r}{hint}")
    if not limits[0] <= value <= limits[1] or not math.isfinite(value):
        raise SmlamError(f"{name} must be from {limits[0]:g} to {limits[1]:g}, not {value!r}")
    return float(value)
