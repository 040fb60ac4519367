"""Writes the table in docs/parameters.md from the settings. `--check` only compares."""

from __future__ import annotations

import json
import sys
from pathlib import Path

from smlam_ros.settings import DESCRIPTIONS, Settings

PAGE = Path(__file__).resolve().parents[1] / "docs" / "parameters.md"
HEADER = "| name | default | allowed | meaning |\n| --- | --- | --- | --- |\n"


def row(name: str) -> str:
    text, limits, choices, parts, _ = DESCRIPTIONS[name]
    allowed = ", ".join(f"`{one}`" for one in choices) or (
        f"`[{', '.join(parts)}]`" if parts else ""
    )
    if limits:
        allowed = f"{limits[0]:g} to {limits[1]:g}"
    default = (
        "" if getattr(Settings, name) in ("", ()) else f"`{json.dumps(getattr(Settings, name))}`"
    )
    return f"| `{name}` | {default} | {allowed} | {text} |\n"


if __name__ == "__main__":
    old = PAGE.read_text(encoding="utf-8")
    new = old.partition(HEADER)[0] + HEADER + "".join(map(row, DESCRIPTIONS))
    if "--check" in sys.argv:
        sys.exit(new != old)
    PAGE.write_text(new, encoding="utf-8")
