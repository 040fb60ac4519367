import inspect
import math
from pathlib import Path

import pytest
from support.scenes import ROOT

from smlam_ros import Settings, SmlamError
from smlam_ros.files.parameters import format_parameters, load_settings

HEAD = "/**:\n  ros__parameters:\n"


def read(tmp_path, content, *assignments):
    path = tmp_path / "params.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_settings(path, list(assignments))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"max_rang": 30}, "did you mean 'max_range'"),
        ({"mode": "localisation"}, "did you mean 'localization'"),
        ({"max_range": -1}, "from 0.5 to 300"),
        ({"max_range": math.nan}, "from 0.5 to 300"),
        ({"max_range": "30,5"}, "with a point"),
        ({"max_range": True}, "must be a number"),
        ({"tf_broadcast": 1}, "true or false"),
        ({"min_score": 2.5}, "whole number"),
        ({"initial_pose": [1, 2]}, r"\[x, y, yaw\]"),
        ({"min_range": 5, "max_range": 4}, "below max_range"),
        ({"odom_frame": "map"}, "map_frame"),
        ({"save_file": "poles.csv"}, "must end in .json"),
        ({"scan_topics": []}, "a list of topics"),
        ({"scan_topics": "front, rear"}, "not a topic's name"),
        ({"scan_matching": "on"}, "auto, always, never"),
    ],
)
def test_a_bad_value_is_refused_with_the_reason(values, message):
    with pytest.raises(SmlamError, match=message):
        Settings.from_values(values)


def test_every_detector_has_the_same_default_estimator():
    assert (Settings(detector="wall").estimator, Settings().estimator) == ("gpf", "gpf")
    with pytest.raises(SmlamError, match="maps only points"):
        Settings(detector="wall", estimator="gpf_invariants")


def test_on_and_off_and_a_lone_topic_are_understood(tmp_path):
    settings = read(tmp_path, f"{HEAD}    scan_matching: off\n    scan_topics: /front/scan\n")
    assert (settings.scan_matching, settings.scan_topics) == ("never", ("/front/scan",))
    settings = read(tmp_path, f"{HEAD}    scan_matching: on\n", "scan_topics=[a, b, a]")
    assert (settings.scan_matching, settings.scan_topics) == ("always", ("a", "b"))


def test_an_integer_and_a_leading_slash_are_accepted():
    settings = Settings(max_range=20, map_frame="/world")
    assert (repr(settings.max_range), settings.map_frame) == ("20.0", "world")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
def test_a_parameter_file_in_any_encoding(tmp_path, encoding):
    text = f"# 0,5°\n{HEAD}    range_stddev: 2e-2\n    use_sim_time: true\n".replace("\n", "\r\n")
    assert read(tmp_path, text.encode(encoding)) == Settings(range_stddev=0.02)


def test_the_nodes_own_section_and_the_command_line_take_precedence(tmp_path):
    text = (
        "robot:\n  smlam:\n    ros__parameters: {max_range: 11, min_score: 7}\n"
        "amcl:\n  ros__parameters: {alpha1: 0.2}\n"
        f"{HEAD}    max_range: 12\n    min_range: 1\n"
    )
    settings = read(tmp_path, text, "min_score=9", "initial_pose=[1, 2, 0.5]", "map_frame=1")
    assert settings == Settings(
        max_range=11, min_range=1, min_score=9, initial_pose=(1, 2, 0.5), map_frame="1"
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("max_range: 20\n", "no ros__parameters"),
        ("amcl:\n  ros__parameters: {a: 1}\n", "has them for amcl"),
        (f"{HEAD}\tmax_range: 20\n", "line 3.*not tabs"),
        (f"{HEAD}    max_range: 20\n    max_range: 25\n", "line 4: max_range is given twice"),
        (f"{HEAD}    min_range: 1\n  max_range: 25\n", "max_range must be indented"),
        (f"{HEAD}    map_frame: \u201cmap\u201d\n", "line 3: a curly quote"),
        ("\n", "is empty"),
        (f'{HEAD}    map_file: "C:\\Ubaded00d"\n', "is not YAML"),
        *(
            (f"{HEAD}    free_standing: {value}\n", "line 3: ")
            for value in ("!!bool x", "!!float ''", "!!timestamp x", "!!map [1]", "2026-13-01")
        ),
    ],
)
def test_a_bad_parameter_file_names_the_cause(tmp_path, text, message):
    with pytest.raises(SmlamError, match=message):
        read(tmp_path, text)


def test_written_settings_read_back(tmp_path):
    settings = Settings(initial_pose=(1, 2, 3), map_file="Gelände.json", bearing_stddev=1e-4)
    assert read(tmp_path, format_parameters(settings.values())) == settings


def test_a_dump_a_home_folder_and_a_bare_preset(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(ROOT / "test"))
    monkeypatch.chdir(tmp_path)
    assert load_settings(Path("~/data/param_dump.yaml"), []) == Settings(max_range=20)
    (tmp_path / "sick_tim").mkdir()  # a bag of that name
    for name in ("sick_tim", "sick_tim.yaml"):
        assert load_settings(Path(name), []).max_range == 10
    (tmp_path / "sick_tim.yaml").write_text(f"{HEAD}    max_range: 11\n")
    assert load_settings(Path("sick_tim.yaml"), []).max_range == 11


def test_the_presets_load_and_the_cycabs_is_the_default():
    presets = {path.stem: load_settings(path, []) for path in ROOT.glob("config/**/*.yaml")}
    assert len(presets) >= 7
    assert presets["cycab"] == Settings()


def test_released_arguments_keep_their_places():
    settings = Settings("slam", "trunk", "cekf", "jcbb", 0.1, 0.01, 1.0, 20.0, 5.0, 0.2, False)
    assert (settings.range_stddev, settings.reflector_diameter) == (0.1, 0.2)
    assert list(inspect.signature(Settings).parameters).index("autostart") == 32
