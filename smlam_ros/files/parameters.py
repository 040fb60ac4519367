"""ROS 2 parameter files, read without ROS."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from ..errors import SmlamError
from ..schema import is_ros_parameter, nearest
from ..settings import DESCRIPTIONS, Settings
from .text import read_text

_SECTION = "ros__parameters"
_OURS = re.compile(r"(.*/)?(\*\*?|smlam\w*)")


class _Loader(yaml.SafeLoader):
    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):
            raise yaml.MarkedYAMLError(None, None, "ROS does not allow aliases", self.get_mark())
        return super().compose_node(parent, index)

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        names = set()
        for key, _ in node.value:
            if str(key.value) in names:
                raise yaml.MarkedYAMLError(
                    None, None, f"{key.value} is given twice", key.start_mark
                )
            names.add(str(key.value))
        return super().construct_mapping(node, deep)


# ROS reads 1e-3 as a number; YAML 1.1 wants a point in it.
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"),
    list("-+.0123456789"),
)


def parse_yaml(text: str, source: str) -> Any:
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        hint = "; indent with spaces, not tabs" if "\\t" in str(error.problem) else ""
        raise SmlamError(f"{source}{line}: {error.problem}{hint}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise SmlamError(f"{source} is not YAML: {str(error).splitlines()[0]}") from None


def read_parameters(path: Path) -> dict[str, Any]:
    """Return the values for this node: those under `/**`, then those under its own name."""
    text = read_text(path, "parameter file", 1).replace("\u00a0", " ")
    if curly := re.search(r"^[^#\n]*:\s*[“”‘’„]", text, re.MULTILINE):  # noqa: RUF001
        line = text.count("\n", 0, curly.end()) + 1
        raise SmlamError(f"{path}, line {line}: a curly quote; use a straight one")
    sections = dict(_sections(parse_yaml(text, str(path)), ""))
    ours = sorted((name for name in sections if _OURS.fullmatch(name)), key=lambda n: n[-1] != "*")
    if not ours:
        found = f"it has them for {', '.join(sections)}" if sections else f"it has no {_SECTION}"
        raise SmlamError(
            f"{path} has no parameters for smlam: {found}. "
            f"Begin it with the line '/**:', and under that, indented, '{_SECTION}:'"
        )
    values: dict[str, Any] = {}
    for name in ours:
        if not isinstance(sections[name], Mapping):
            raise SmlamError(f"{path}: indent lines of 'name: value' under {_SECTION}")
        values.update({k: v for k, v in sections[name].items() if not is_ros_parameter(str(k))})
    return values


def _sections(tree: Any, name: str) -> Iterator[tuple[str, Any]]:
    if not isinstance(tree, Mapping):
        return
    for key, value in tree.items():
        if key == _SECTION:
            yield name or "no node", value
        elif isinstance(value, Mapping):
            yield from _sections(value, f"{name}/{key}" if name else str(key))
        elif key in DESCRIPTIONS and _OURS.fullmatch(name):
            raise SmlamError(f"the parameter {key} must be indented under '{_SECTION}:'")


def load_settings(path: Path | None, assignments: list[str], **overrides: Any) -> Settings:
    """Combine a parameter file with NAME=VALUE words from the command line."""
    values = read_parameters(path) if path else {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.replace(":=", "=").partition("="))
        if not equals:
            raise SmlamError(
                f"--set takes NAME=VALUE, not {assignment!r}{nearest(name, DESCRIPTIONS)}"
            )
        is_text = isinstance(getattr(Settings, name, None), str)
        is_text &= not (name in DESCRIPTIONS and DESCRIPTIONS[name].several and text[:1] == "[")
        values[name] = text if is_text else parse_yaml(text, f"--set {name}")
    return Settings.from_values(values | overrides)


def format_parameters(values: Mapping[str, Any]) -> str:
    return yaml.safe_dump({"/**": {_SECTION: dict(values)}}, sort_keys=False, allow_unicode=True)
