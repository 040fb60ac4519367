"""Runs the tutorial, and brings its output and its pictures up to date.

A step of the tutorial is an `sh` block that a `text` block with its output follows. Other blocks,
such as those that install the package or need ROS, are not run. A picture's title names the file
that the steps leave for it.
"""

from __future__ import annotations

import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
TUTORIAL = ROOT / "docs/tutorial.md"

_BLOCK = re.compile(
    r"^```(?P<language>\w+)\n(?P<code>.*?)^```\n(?:\n```text\n(?P<output>.*?)^```\n)?",
    re.MULTILINE | re.DOTALL,
)
_PICTURE = re.compile(r'\]\((images/\S+) "(\S+)"\)')
_CUT = "[…]\n"  # ends an output of which only the first paragraphs are shown
_PICTURE_WIDTH = 1_000  # pixels, at most; a wider picture is sharper, and makes a larger file
_PICTURE_COLOURS = 64  # enough for a plot with smoothed lines


class Example(NamedTuple):
    code: str
    output: str | None  # as the page shows it; None if it shows none
    span: tuple[int, int]  # of that output in the page


def examples(page: str, language: str) -> list[Example]:
    return [
        Example(block["code"], block["output"], block.span("output"))
        for block in _BLOCK.finditer(page)
        if block["language"] == language
    ]


def steps(page: str) -> list[Example]:
    return [example for example in examples(page, "sh") if example.output is not None]


def pictures(page: str) -> dict[str, str]:
    """Return each picture's path in docs/, with the file that it is made from."""
    return dict(_PICTURE.findall(page))


def run_step(step: Example, folder: Path) -> str:
    """Run it on this source tree, and return all that a terminal would show."""
    python = shlex.quote(sys.executable)
    prelude = f'python() {{ {python} "$@"; }}\nsmlam() {{ python -m smlam_ros "$@"; }}\n'
    ran = subprocess.run(
        ["sh", "-ec", prelude + step.code],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    if ran.returncode:
        raise RuntimeError(f"this step of the tutorial failed:\n{step.code}\n{ran.stdout}")
    return ran.stdout


def _cut_like(shown: str, output: str) -> str:
    if not shown.endswith(_CUT):
        return output
    return "\n\n".join([*output.split("\n\n")[: shown.count("\n\n")], _CUT])


def _save_small(source: Path, target: Path) -> None:
    with Image.open(source) as original:
        image = original.convert("RGB")
    image.thumbnail((_PICTURE_WIDTH, _PICTURE_WIDTH))
    image.quantize(_PICTURE_COLOURS, Image.Quantize.FASTOCTREE).save(target, optimize=True)


def main() -> None:
    page = TUTORIAL.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as name:
        outputs = [(step, run_step(step, Path(name))) for step in steps(page)]
        for target, source in pictures(page).items():
            _save_small(Path(name, source), TUTORIAL.parent / target)
    for (_, shown, (start, end)), output in reversed(outputs):  # so that the spans stay true
        page = page[:start] + _cut_like(shown or "", output) + page[end:]
    TUTORIAL.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
