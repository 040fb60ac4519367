"""`map.json`. docs/map_format.md describes it."""

from __future__ import annotations

import contextlib
import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import SmlamError, Warn, warn_in_python
from ..geometry import Pose, flat
from ..map.occupancy import Grid
from ..map.patches import Patch
from ..map.saved_map import (
    MAX_LANDMARKS,
    SHAPES,
    SavedHypothesis,
    SavedLandmark,
    SavedMap,
    SavedWall,
)
from ..models import motion
from ..sensing.inputs import MAX_COORDINATE
from ..sensing.observations import Diameter
from ..settings import Settings
from . import graph_codec
from .file_set import FileSet, full_path
from .grid_file import grid_files, load_grid, save_grid
from .survey.reader import read_survey
from .survey.table import WORKBOOKS, text_tables, workbook_tables
from .text import read_text, write_atomically

_FORMAT = "smlam_map"
_VERSIONS = (1, 2, 3, 4)
_MEGABYTES = 512
_MAX_ID = 2**31 - 1
_OPTIONAL = ("shape", "label")  # of a landmark; they are written only where they say something


def load_map(
    path: str | os.PathLike[str],
    survey_stddev: float | None = None,
    *,
    settings: Settings | None = None,
    warn: Warn = warn_in_python,
) -> SavedMap:
    """Read a survey, or a `map.json` with the grid beside it.

    The settings say how to read a survey. A `survey_stddev` overrides theirs.
    """
    path, settings = Path(path).expanduser(), settings or Settings()
    stddev = settings.survey_stddev if survey_stddev is None else survey_stddev
    if path.suffix.lower() in WORKBOOKS:
        with workbook_tables(path, _MEGABYTES) as tables:
            return read_survey(tables, str(path), stddev, settings, warn)
    text = read_text(path, "map", _MEGABYTES)
    if path.suffix.lower() != ".json" and not text.lstrip().startswith("{"):
        return read_survey(text_tables(text, str(path)), str(path), stddev, settings, warn)
    # Parsing takes many times the text's memory, so the landmarks are counted first.
    if (count := text.count('"surveyed":')) > MAX_LANDMARKS:
        raise SmlamError(f"the map {path} has {count} landmarks; the limit is {MAX_LANDMARKS}")
    try:
        saved = _decoded(json.loads(text))
    except json.JSONDecodeError as error:
        raise SmlamError(f"{path}, line {error.lineno}: not valid JSON ({error.msg})") from None
    except (ValueError, RecursionError) as error:
        raise SmlamError(f"the map {path} cannot be used: {error}") from None
    try:
        return saved._replace(grid=_own_grid(path))
    except SmlamError as error:
        warn(f"{error}. The map is loaded without its grid")
        return saved


def save_map(saved: SavedMap, path: str | os.PathLike[str]) -> None:
    """Write a `map.json` with its grid, if any. Another grid is kept in a numbered folder."""
    path, same = full_path(path), False
    with contextlib.suppress(SmlamError):
        old, new = saved.grid and _own_grid(path), saved.grid
        same = bool(old and new and old[1:] == new[1:] and np.array_equal(old.cells, new.cells))
    grid = grid_files(path)
    with map_files(path).replacing(grid.__contains__, grid if same else ()) as folder:
        write_map(saved._replace(grid=None) if same else saved, folder / path.name)


def pose_file(path: Path) -> Path:
    return path.with_name(f"{path.name}.pose")


def map_files(path: Path, *others: Path) -> FileSet:
    return FileSet(path, [*grid_files(path), pose_file(path), *others])


def write_map(saved: SavedMap, path: Path) -> None:
    """Write the map and its grid into the folder that `FileSet.replacing` gives."""
    try:
        write_atomically(path, _encoded(saved))
    except ValueError:
        raise SmlamError(f"cannot write {path}: the map holds NaN") from None
    if saved.grid:
        save_grid(saved.grid, path)


def _own_grid(path: Path) -> Grid | None:
    if path.is_symlink() and not grid_files(path)[0].exists():
        path = full_path(path)
    try:
        map_files(path).finish()
    except OSError as error:
        raise SmlamError(
            f"a save of {path} was cut short, and cannot be completed: {error.strerror}"
        ) from None
    return load_grid(path)


def _version(saved: SavedMap) -> int:
    """Return the lowest version that holds the map, so that older releases open what they can."""
    if saved.graph or any(entry.label for entry in saved.landmarks):
        return 4
    if any(entry.shape for entry in saved.landmarks):
        return 3
    return 2 if saved.walls else 1


def _encoded(saved: SavedMap) -> str:
    version = _version(saved)
    head = {
        "format": _FORMAT,
        "version": version,
        "next_id": saved.next_id,
        "pose": saved.pose and list(saved.pose),
        "odometry": saved.odometry and {"stamp": saved.odometry[0], "pose": saved.odometry[1]},
        "calibration": dict(zip(motion.NAMES, saved.calibration, strict=False)),
        "calibration_covariance": saved.calibration_covariance or None,
    }
    landmarks = [
        {key: value for key, value in entry._asdict().items() if value or key not in _OPTIONAL}
        | {"home": None if entry.home is None else [entry.home.real, entry.home.imag]}
        for entry in saved.landmarks
    ]
    walls = [
        entry._asdict() | {"start": flat(entry.start).tolist(), "end": flat(entry.end).tolist()}
        for entry in saved.walls
    ]
    patches = (
        {
            "owner": owner,
            "ids": patch.ids,
            "shape": flat(patch.shape).tolist(),
            "weights": flat(patch.weights).tolist(),
            "values": patch.values.tolist(),
        }
        for owner, patch in saved.patches
    )
    lists: dict[str, Iterable[Any]] = {
        "landmarks": landmarks,
        "hypotheses": (entry._asdict() for entry in saved.hypotheses),
        "patches": patches,
    }
    if version > 1:
        lists["walls"] = walls
    parts = [f' "{key}": {json.dumps(value, allow_nan=False)}' for key, value in head.items()]
    for key, items in lists.items():  # one item a line, so that two maps can be compared
        rows = ",".join(f"\n  {json.dumps(item, allow_nan=False)}" for item in items)
        parts.append(f' "{key}": [{rows}\n ]')
    if saved.graph:
        tables = graph_codec.encoded(saved.graph).items()
        rows = ",".join(f'\n  "{name}": {json.dumps(table)}' for name, table in tables)
        parts.append(f' "keyframes": {{{rows}\n }}')
    return "{\n" + ",\n".join(parts) + "\n}\n"


def _decoded(tree: Any) -> SavedMap:
    if not isinstance(tree, dict) or tree.get("format") != _FORMAT:
        raise ValueError(f'it lacks "format": "{_FORMAT}", so smlam did not save it')
    if (version := _whole(tree, "version", "the map")) not in _VERSIONS:
        raise ValueError(
            f"it has format version {version}, and this release reads 1 to {_VERSIONS[-1]}"
        )
    entries = _field(tree, "landmarks", "the map", list)
    if len(entries) > MAX_LANDMARKS:
        raise ValueError(f"it has {len(entries)} landmarks; the limit is {MAX_LANDMARKS}")
    landmarks = tuple(_landmark(entry, f"landmarks[{n}]") for n, entry in enumerate(entries))
    ids = {entry.id for entry in landmarks}
    if len(ids) < len(landmarks):
        raise ValueError("two landmarks have the same id")
    entries = _field(tree, "patches", "the map", list)
    patches = tuple(_patch(entry, f"patches[{n}]", ids) for n, entry in enumerate(entries))
    if len(dict(patches)) < len(patches):
        raise ValueError("two patches have the same owner")
    pose = None if tree.get("pose") is None else Pose(*_array(tree, "pose", "the map", 3).tolist())
    entries = _field(tree, "hypotheses", "the map", list)
    hypotheses = tuple(
        SavedHypothesis(
            *_place(entry, f"hypotheses[{n}]"), _whole(entry, "score", f"hypotheses[{n}]")
        )
        for n, entry in enumerate(entries)
    )
    next_id = _whole(tree, "next_id", "the map")
    entries = _field(tree, "walls", "the map", list) if version > 1 or "walls" in tree else []
    walls = tuple(_wall(entry, f"walls[{n}]") for n, entry in enumerate(entries))
    graph = None if tree.get("keyframes") is None else graph_codec.decoded(tree["keyframes"])
    head = landmarks, patches, next_id, pose, *_calibration(tree)
    return SavedMap(*head, hypotheses, _odometry(tree), walls, graph=graph)


def _wall(entry: Any, where: str) -> SavedWall:
    start, end = (complex(*_array(entry, key, where, 2)) for key in ("start", "end"))
    offset, angle = (float(_array(entry, key, where)) for key in ("offset_stddev", "angle_stddev"))
    if abs(end - start) < 0.01:
        raise ValueError(f"{where} ends where it starts")
    if not (0 < offset <= 10 and 0 < angle <= 10):
        raise ValueError(f"the stddevs of {where} must be above 0, and at most 10")
    return SavedWall(start, end, offset, angle)


def _odometry(tree: Any) -> tuple[float, Pose] | None:
    if (entry := tree.get("odometry")) is None:
        return None
    stamp = _field(entry, "stamp", "odometry")
    if type(stamp) not in (int, float) or not abs(stamp) < 1e300:
        raise ValueError("'stamp' of odometry must be a finite number")
    return float(stamp), Pose(*_array(entry, "pose", "odometry", 3).tolist())


def _calibration(tree: Any) -> tuple[tuple[float, ...], tuple[tuple[float, ...], ...]]:
    given, count = _field(tree, "calibration", "the map", dict), motion.COUNT
    values = [_array(given, name, "calibration") if name in given else 0 for name in motion.NAMES]
    bounded = tuple(np.clip(np.array(values), -motion.LIMITS, motion.LIMITS).tolist())
    if tree.get("calibration_covariance") is None:
        return bounded, ()
    covariance = _array(tree, "calibration_covariance", "the map", count, count)
    symmetric = abs(covariance - covariance.T).max() < 1e-9
    if not symmetric or np.linalg.eigvalsh(covariance)[0] < -1e-12 or covariance.max() > 1:
        raise ValueError("'calibration_covariance' must be symmetric, positive and below 1")
    return bounded, tuple(map(tuple, covariance.tolist()))


def _place(entry: Any, where: str) -> tuple[float, float, float]:
    x, y, stddev = (float(_array(entry, key, where)) for key in ("x", "y", "stddev"))
    if stddev <= 0:
        raise ValueError(f"{where} has a stddev of {stddev:g}; it must be above 0")
    return x, y, stddev


def _landmark(entry: Any, where: str) -> SavedLandmark:
    x, y, stddev = _place(entry, where)
    home = None if entry.get("home") is None else complex(*_array(entry, "home", where, 2))
    surveyed = _field(entry, "surveyed", where, bool)
    diameter = None
    if entry.get("diameter") is not None:
        diameter = Diameter(*_array(entry, "diameter", where, 2).tolist())
        if min(diameter) <= 0:
            raise ValueError(f"'diameter' of {where} must be two numbers above 0")
    if (shape := entry.get("shape") or "") and shape not in SHAPES:
        raise ValueError(f"'shape' of {where} must be {' or '.join(SHAPES)}")
    label = "" if entry.get("label") is None else _field(entry, "label", where, str)
    key = _whole(entry, "id", where)
    return SavedLandmark(key, x, y, stddev, surveyed, home, diameter, shape, label)


def _patch(entry: Any, where: str, known: set[int]) -> tuple[int, Patch]:
    ids, owner = _field(entry, "ids", where, list), _whole(entry, "owner", where)
    if not all(type(entry) is int and entry in known for entry in [*ids, owner]):
        raise ValueError(f"{where} names a landmark that the map does not have")
    count = len(_field(entry, "values", where, list))
    if not 2 <= len(ids) == len(set(ids)) or not count or owner not in ids:
        raise ValueError(f"{where} needs a value, and two or more different ids with its owner's")
    shape = _array(entry, "shape", where, 2 * len(ids)).view(complex)
    weights = _array(entry, "weights", where, count, 2 * len(ids)).view(complex)
    return owner, Patch(tuple(ids), shape, weights, _array(entry, "values", where, count))


def _field(entry: Any, key: str, where: str, kind: type = object) -> Any:
    if not isinstance(entry, dict) or key not in entry:
        raise ValueError(f"{where} has no {key!r}")
    if not isinstance(entry[key], kind):
        raise ValueError(f"{key!r} of {where} must be of type {kind.__name__}")
    return entry[key]


def _whole(entry: Any, key: str, where: str) -> int:
    value = _field(entry, key, where)
    if type(value) not in (int, float) or not 0 <= value <= _MAX_ID or value != int(value):
        raise ValueError(f"{key!r} of {where} must be a whole number from 0 to {_MAX_ID}")
    return int(value)


def _array(entry: Any, key: str, where: str, *shape: int) -> Floats:
    values = np.array(_field(entry, key, where), object)
    numeric = values.shape == shape and set(map(type, values.flat)) <= {int, float}
    if not numeric or not all(abs(value) < MAX_COORDINATE for value in values.flat):
        wanted = " by ".join(map(str, shape)) + " finite numbers" if shape else "a finite number"
        raise ValueError(f"{key!r} of {where} must be {wanted}")
    return values.astype(float)
