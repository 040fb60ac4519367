"""RViz's configuration, fitted to the node's frames and to the size of its view."""

from __future__ import annotations

import atexit
import tempfile
from pathlib import Path

import yaml

from ...settings import Settings


def layout_for(shipped: Path, settings: Settings, model: bool) -> Path:
    """Return the shipped file, which suits the default settings, or a changed temporary copy."""
    zoom = Settings().view_width / settings.view_width
    base = settings.base_frame or "base_link"
    if (zoom, base, settings.map_frame, model) == (1.0, "base_link", "map", False):
        return shipped
    layout = yaml.safe_load(shipped.read_text(encoding="utf-8"))
    manager = layout["Visualization Manager"]
    manager["Global Options"]["Fixed Frame"] = settings.map_frame
    for view in (manager["Views"]["Current"], *manager["Views"]["Saved"]):
        view["Scale"] *= zoom
        if view["Target Frame"] == "base_link":
            view["Target Frame"] = base
    for display in manager["Displays"]:
        if display["Class"].endswith("/RobotModel"):
            display["Enabled"] = model
    with tempfile.NamedTemporaryFile("w", prefix="smlam_", suffix=".rviz", delete=False) as file:
        yaml.safe_dump(layout, file, sort_keys=False)
    atexit.register(Path(file.name).unlink, missing_ok=True)
    return Path(file.name)
