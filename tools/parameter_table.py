"""Writes the parameter tables in docs/ from the settings. `--check` only compares."""

from __future__ import annotations

import json
import sys
from pathlib import Path

from smlam_ros.homing.settings import HomingSettings
from smlam_ros.schema import Schema
from smlam_ros.settings import Settings

DOCS = Path(__file__).resolve().parents[1] / "docs"
PAGES: dict[str, type[Schema]] = {"parameters.md": Settings, "homing.md": HomingSettings}
HEADER = "| name | default | allowed | meaning |\n| --- | --- | --- | --- |\n"


def row(kind: type[Schema], name: str) -> str:
    text, limits, choices, parts, *_ = kind.descriptions()[name]
    allowed = ", ".join(f"`{choice}`" for choice in choices) or (
        f"`[{', '.join(parts)}]`" if parts else ""
    )
    if limits:
        allowed = f"{limits[0]:g}…{limits[1]:g}"
    default = "" if getattr(kind, name) in ("", ()) else f"`{json.dumps(getattr(kind, name))}`"
    return f"| `{name}` | {default} | {allowed} | {text} |\n"


if __name__ == "__main__":
    for page, kind in PAGES.items():
        old = (DOCS / page).read_text(encoding="utf-8")
        rows = "".join(row(kind, name) for name in kind.descriptions())
        new = old.partition(HEADER)[0] + HEADER + rows
        if new != old and "--check" in sys.argv:
            sys.exit(f"docs/{page} is out of date")
        if new != old:
            (DOCS / page).write_text(new, encoding="utf-8")
