"""ROS 2 parameter files, read without ROS."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from ..errors import SmlamError
from ..schema import Schema, is_ros_parameter, nearest
from ..settings import DESCRIPTIONS, Settings
from .text import read_text

_SECTION = "ros__parameters"
_BEGIN = f"Begin it with the line '/**:', and under that, indented, '{_SECTION}:'"
_OURS = re.compile(r"(.*/)?(\*\*?|smlam\w*)")


class _Loader(yaml.SafeLoader):
    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):
            raise yaml.MarkedYAMLError(None, None, "ROS does not allow aliases", self.get_mark())
        return super().compose_node(parent, index)

    def construct_object(self, node: Any, deep: bool = False) -> Any:
        try:
            return super().construct_object(node, deep)
        except (ValueError, LookupError, AttributeError):  # PyYAML trusts a tag such as !!bool
            problem = f"{node.value!r:.60} is not a valid {node.tag.rpartition(':')[2]}"
            raise yaml.MarkedYAMLError(None, None, problem, node.start_mark) from None

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        names = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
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
    except (yaml.YAMLError, ValueError, OverflowError, RecursionError) as error:
        raise SmlamError(f"{source} is not YAML: {str(error).splitlines()[0]}") from None


class NodeParameters(NamedTuple):
    values: dict[str, Any] | None  # None if no section applies
    warning: str  # about a section that names the node, but in another namespace


def find_parameter_file(name: str | Path) -> Path:
    """Return the file of this name or, if there is none, the preset."""
    path = Path(os.path.expanduser(name))
    if path.parent != Path() or (os.path.exists(path) and not path.is_dir()):
        return path
    here = Path(__file__).resolve()
    installed = (parent / "share/smlam_ros/config" for parent in here.parents)
    folders = [here.parents[2] / "config"] * (here.parents[2] / "package.xml").exists()
    folder = next(filter(Path.is_dir, [*folders, *installed]), None)
    presets = {file.stem: file for file in folder.rglob("*.yaml")} if folder else {}
    if (stem := path.name.removesuffix(".yaml")) not in presets:
        raise SmlamError(
            f"there is no parameter file {path.absolute()}, and no preset of that name. "
            f"The presets are {', '.join(sorted(presets)) or 'not installed'}"
        )
    return presets[stem]


def read_parameters(path: Path) -> dict[str, Any]:
    """Return the values for smlam in any namespace: under `/**`, then under its own name."""
    sections = _read_sections(path)
    if not (ours := [name for name in sections if _OURS.fullmatch(name)]):
        raise SmlamError(
            f"{path} has no parameters for smlam: it has them for {', '.join(sections)}. {_BEGIN}"
        )
    values = _merged(path, sections, ours)
    return {name: value for name, value in values.items() if not is_ros_parameter(str(name))}


def read_node_parameters(path: Path, node: str) -> NodeParameters:
    """Return the values for the node of this full name, by ROS's rules for section names."""
    sections, short = _read_sections(path), node.rpartition("/")[2]
    matching = [name for name in sections if _applies(name, node)]
    namesakes = [name for name in sections if name.rpartition("/")[2] == short]
    warning = ""
    if namesakes and not set(namesakes) & set(matching):
        warning = (
            f"in {path}, the section {namesakes[0]} does not apply to {node}; "
            f"name it /**/{short} to match in any namespace"
        )
    return NodeParameters(_merged(path, sections, matching) if matching else None, warning)


def without_unset(values: Mapping[str, Any], kind: type[Schema]) -> dict[str, Any]:
    """Leave out empty lists. `ros2 param dump` writes them as null, which ROS reads as text."""
    lists = {name for name, description in kind.descriptions().items() if description.parts}
    return {
        name: value
        for name, value in values.items()
        if not (name in lists and value in (None, "null"))
    }


def _applies(section: str, node: str) -> bool:
    wildcards = {"*": r"/\w+", "**": r"(/\w+)*"}
    parts = section.strip("/").split("/")
    return bool(re.fullmatch("".join(wildcards.get(p, f"/{re.escape(p)}") for p in parts), node))


def _merged(path: Path, sections: dict[str, Any], names: list[str]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name in sorted(names, key=lambda name: not name.endswith("*")):
        if not isinstance(sections[name], Mapping):
            raise SmlamError(f"{path}: indent lines of 'name: value' under {_SECTION}")
        values.update(sections[name])
    return values


def _read_sections(path: Path) -> dict[str, Any]:
    text = read_text(path, "parameter file", 1).replace("\u00a0", " ")
    if curly := re.search(r"^[^#\n]*:\s*[“”‘’„]", text, re.MULTILINE):  # noqa: RUF001
        line = text.count("\n", 0, curly.end()) + 1
        raise SmlamError(f"{path}, line {line}: a curly quote; use a straight one")
    if not (sections := dict(_sections(parse_yaml(text, str(path)), ""))):
        raise SmlamError(f"{path} has no {_SECTION}. {_BEGIN}")
    return sections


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
    """Combine a parameter file or a preset with NAME=VALUE words from the command line."""
    values = without_unset(read_parameters(find_parameter_file(path)), Settings) if path else {}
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
