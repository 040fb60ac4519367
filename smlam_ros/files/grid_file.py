"""The occupancy grid in the format of Nav2's `map_server`: a PGM image and a YAML file."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import yaml

from ..errors import SmlamError
from ..map.occupancy import FREE, MAX_CELLS, OCCUPIED, UNKNOWN, Grid
from ..sensing.inputs import MAX_COORDINATE
from .parameters import parse_yaml
from .text import read_text, write_atomically

_BLACK, _GREY, _WHITE = 0, 205, 254
_OCCUPIED_ABOVE, _FREE_BELOW = 0.65, 0.196  # of darkness; grey is just above the lower one
_HEADER = re.compile(rb"P5(?:\s|#.*\n)+(\d+)(?:\s|#.*\n)+(\d+)(?:\s|#.*\n)+255\s")


def grid_files(map_path: Path) -> tuple[Path, Path]:
    """Return a map's YAML file and image. A plain `.yaml` might be the user's parameters."""
    stem = map_path.stem if map_path.suffix.lower() == ".json" else map_path.name
    return map_path.with_name(f"{stem}.grid.yaml"), map_path.with_name(f"{stem}.grid.pgm")


def save_grid(grid: Grid, map_path: Path) -> None:
    (description, image), cells = grid_files(map_path), grid.cells[::-1]
    pixels = np.select([cells == FREE, cells == OCCUPIED], [_WHITE, _BLACK], _GREY).astype(np.uint8)
    write_atomically(image, b"P5\n%d %d\n255\n" % cells.shape[::-1] + pixels.tobytes())
    fields = {
        "image": image.name,
        "mode": "trinary",
        "resolution": float(grid.resolution),
        "origin": [round(float(grid.origin.real), 6), round(float(grid.origin.imag), 6), 0.0],
        "negate": 0,
        "occupied_thresh": _OCCUPIED_ABOVE,
        "free_thresh": _FREE_BELOW,
    }
    write_atomically(description, yaml.safe_dump(fields, sort_keys=False, default_flow_style=None))


def load_grid(map_path: Path) -> Grid | None:
    """Return the grid that was saved with a map, if there is one."""
    description, image = grid_files(map_path)
    if not (description.exists() or image.exists()):
        return None
    fields = parse_yaml(read_text(description, "grid", 1), str(description))
    try:
        with (description.parent / fields["image"]).open("rb") as file:
            data = file.read(MAX_CELLS + 4096)
        resolution, origin = float(fields["resolution"]), complex(*fields["origin"][:2])
        if not (0.001 <= resolution <= 1e6 and abs(origin) < MAX_COORDINATE):
            raise ValueError("its resolution or origin is out of range")
        if fields.get("negate") or any(fields["origin"][2:]):
            raise ValueError("it is negated or turned")
        if (header := _HEADER.match(data)) is None:
            raise ValueError("its image is not a binary 8-bit PGM")
        width, height = int(header[1]), int(header[2])
        if not 0 < width * height <= min(MAX_CELLS, len(data) - header.end()):
            raise ValueError(f"its image is cut short, or has more than {MAX_CELLS} cells")
    except OSError as error:
        raise SmlamError(f"cannot read the grid {error.filename}: {error.strerror}") from None
    except KeyError as error:
        raise SmlamError(f"the grid {description} has no {error}") from None
    except (TypeError, ValueError, OverflowError) as error:
        raise SmlamError(f"the grid {description} cannot be used: {error}") from None
    pixels = np.frombuffer(data, np.uint8, width * height, header.end()).reshape(height, width)
    darkness = 1 - pixels[::-1] / 255
    cells = np.select(
        [darkness > _OCCUPIED_ABOVE, darkness < _FREE_BELOW], [OCCUPIED, FREE], UNKNOWN
    )
    return Grid(cells.astype(np.int8), resolution, origin)
