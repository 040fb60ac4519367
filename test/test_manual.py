"""The manual does what it says: its examples run, and its links lead somewhere."""

import csv
import re

import numpy as np
import pytest
from support.scenes import ROOT

import smlam_ros

pytest.importorskip("PIL")

from tools import manual

API = (ROOT / "docs/python_api.md").read_text(encoding="utf-8")
TUTORIAL = manual.TUTORIAL.read_text(encoding="utf-8")


def test_the_python_examples_print_what_the_page_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    examples, session = manual.examples(API, "python"), {}
    assert len(examples) == API.count("```python")
    for example in examples:
        exec(example.code, session)
        assert capsys.readouterr().out == example.output
    assert set(smlam_ros.__all__) <= session.keys(), "each public name needs an example"


def test_every_link_between_the_pages_leads_to_a_file_and_a_heading():
    broken = []
    for page in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]:
        for link in re.findall(r"\]\((?!http)([^\s)]+)", page.read_text(encoding="utf-8")):
            name, _, anchor = link.partition("#")
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors_of(target)):
                broken.append(f"{page.name}: {link}")
    assert not broken


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def verdicts(output):
    return re.findall(r"^Verdict\n  (Ready\.|Not ready)", output, re.MULTILINE)


def rows_of(result):
    with (result / "poses.csv").open() as file:
        return list(csv.DictReader(file))


def errors_of(result, drive):
    """Return each scan's distance from the truth, in m."""
    poses = np.array([[float(row["x"]), float(row["y"])] for row in rows_of(result)])
    truth = np.loadtxt(drive / "truth_positions.csv", delimiter=",", skiprows=2)
    return np.hypot(*(poses - truth[:, 1:]).T)


@pytest.mark.long
def test_the_tutorial_ends_as_it_promises(tmp_path):
    pytest.importorskip("rosbags")
    steps = manual.steps(TUTORIAL)
    assert len(steps) == len(manual.examples(TUTORIAL, "sh")) - 1  # all but the installation
    for step in steps:
        assert verdicts(manual.run_step(step, tmp_path)) == verdicts(step.output), step.code
    for source in manual.pictures(TUTORIAL).values():
        assert (tmp_path / source).exists()

    assert len(smlam_ros.load_map(tmp_path / "result/map.json").landmarks) == 14
    states = {
        name: [row["state"] for row in rows_of(tmp_path / name)]  # ten for each second
        for name in ("searched", "lost", "recovered")
    }
    assert errors_of(tmp_path / "localized", tmp_path / "morning")[-1] < 0.25

    found = states["searched"].index("tracking")
    assert set(states["searched"][:found]) == {"initializing"}
    assert found <= 20
    assert errors_of(tmp_path / "searched", tmp_path / "morning")[found] < 0.25

    assert (states["lost"][0], states["lost"][-1]) == ("initializing", "lost")
    assert "tracking" not in states["lost"]

    doubted = [scan for scan, state in enumerate(states["recovered"]) if state != "tracking"]
    carried = [scan for scan in doubted if scan >= 150]
    assert carried[0] <= 162
    assert carried[-1] < 200
    assert errors_of(tmp_path / "recovered", tmp_path / "kidnapped")[carried[-1] + 1 :].max() < 0.3
