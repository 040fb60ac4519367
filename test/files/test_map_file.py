import json
import multiprocessing
import time

import numpy as np
import pytest
from support.scenes import ROOT, mapped, points_of

from smlam_ros import Pipeline, Pose, Settings, SmlamError, load_map, save_map
from smlam_ros.files.map_store import MapStore
from smlam_ros.jobs import finish
from smlam_ros.mapping.projection import projecting

VERSION_1 = ROOT / "test/data/map_version_1.json"


def test_a_map_of_format_version_1_opens_whole():
    saved = load_map(VERSION_1)
    assert [one.id for one in saved.landmarks] == [0, 1, 2, 3]
    assert points_of(saved) == pytest.approx([6 + 3j, 9 - 4j, 14 + 2j, 4 - 6j], abs=1e-3)
    assert saved.pose == pytest.approx(Pose(3.8), abs=1e-3)
    assert [(round(one.x), round(one.y), one.score) for one in saved.hypotheses] == [(8, 8, 2)]
    assert saved.odometry == (pytest.approx(1.9), pytest.approx(Pose(3.8)))
    assert (saved.next_id, len(saved.calibration), len(saved.calibration_covariance)) == (4, 7, 7)
    # The patches alone bring displaced landmarks back.
    homes = {one.id: one.home for one in saved.landmarks}
    bent = points_of(saved) + np.array([0.3, -0.2j, 0.1, 0.4j])
    result = finish(projecting([patch for _, patch in saved.patches], range(4), bent, 4, homes))
    assert result.points == pytest.approx(points_of(saved), abs=1e-3)


def test_a_map_survives_saving_to_the_last_digit(tmp_path):
    save_map(mapped(), tmp_path / "new/map.json")
    loaded = load_map(tmp_path / "new/map.json")
    assert loaded._replace(patches=()) == mapped()._replace(patches=())
    for (owner, patch), (expected_owner, expected) in zip(
        loaded.patches, mapped().patches, strict=True
    ):
        assert owner == expected_owner
        assert all(np.array_equal(a, b) for a, b in zip(patch, expected, strict=True))


def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "map.json").write_text(
        VERSION_1.read_text().replace('"version": 1', '"version": 5')
    )
    with pytest.raises(SmlamError, match="format version 5"):
        load_map(tmp_path / "map.json")


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "map.json").open("wb") as file:
        file.truncate(1 << 30)
    with pytest.raises(SmlamError, match="limit of 512 MB"):
        load_map(tmp_path / "map.json")


def test_a_failed_save_names_the_path_and_keeps_the_old_file(tmp_path):
    path = tmp_path / "map.json"
    save_map(mapped(), path)
    with pytest.raises(SmlamError, match=f"cannot write {path}/inner.json: "):
        save_map(mapped(), path / "inner.json")
    with pytest.raises(SmlamError, match=f"cannot write {path}: .*NaN"):
        save_map(mapped()._replace(pose=Pose(float("nan"))), path)
    assert load_map(path).landmarks == mapped().landmarks


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.long
def test_100_kills_during_saves_leave_a_readable_map(tmp_path):
    path, maps = tmp_path / "map.json", [mapped(), load_map(VERSION_1)]
    save_map(maps[0], path)

    def save_for_ever():
        while True:
            for saved in maps:
                save_map(saved, path)

    for delay in np.random.default_rng(0).uniform(0.005, 0.04, 100):
        process = multiprocessing.get_context("fork").Process(target=save_for_ever)
        process.start()
        time.sleep(delay)
        process.kill()
        process.join()
        assert load_map(path).landmarks in [one.landmarks for one in maps]


def test_another_map_is_set_aside_before_it_is_overwritten(tmp_path):
    path, store = tmp_path / "site.json", MapStore()
    path.write_bytes(VERSION_1.read_bytes())
    for _ in range(2):
        store.save(str(path), mapped(), None, changed=True)
    assert [one.read_bytes() for one in tmp_path.glob("site.old*/*")] == [VERSION_1.read_bytes()]
    with pytest.raises(SmlamError, match="no landmarks"):
        store.save(str(path), mapped()._replace(landmarks=()), None, changed=True)
    assert load_map(path).landmarks == mapped().landmarks


def test_localizing_saves_the_pose_and_leaves_the_map_file_alone(tmp_path):
    path, store = tmp_path / "site.json", MapStore()
    path.write_bytes(VERSION_1.read_bytes())
    saved = store.load(str(path), Settings())
    store.save(str(path), saved._replace(pose=Pose(1, 2, 3)), None, changed=False)
    assert path.read_bytes() == VERSION_1.read_bytes()
    assert MapStore().load(str(path), Settings()).pose == (1, 2, 3)
    store.save(str(path), saved._replace(pose=Pose(4, 5, 0)), None, changed=True)
    assert MapStore().load(str(path), Settings()).pose == (4, 5, 0)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_each_version_is_saved_as_itself_and_as_3_once_it_has_a_shape(version, tmp_path):
    saved, path = load_map(ROOT / f"test/data/map_version_{version}.json"), tmp_path / "map.json"
    assert saved.landmarks[0].shape == ("flat" if version == 3 else "")
    shaped = (saved.landmarks[0]._replace(shape="cylinder"), *saved.landmarks[1:])
    for landmarks, expected in ((saved.landmarks, version), (shaped, 3)):
        save_map(saved._replace(landmarks=landmarks), path)
        assert json.loads(path.read_text())["version"] == expected
        assert (load_map(path).landmarks, load_map(path).walls) == (landmarks, saved.walls)
    path.write_text(path.read_text().replace("cylinder", "cube"))
    with pytest.raises(SmlamError, match="must be cylinder or flat"):
        load_map(path)


def test_labels_make_version_4_and_outlast_the_pipeline(tmp_path):
    saved, path = load_map(ROOT / "test/data/map_version_4.json"), tmp_path / "map.json"
    assert [one.label for one in saved.landmarks][:3] == ["R12", "Tor Süd, links", ""]
    save_map(Pipeline(Settings(), saved).snapshot(), path)
    assert json.loads(path.read_text())["version"] == 4
    assert [(one.id, one.label) for one in load_map(path).landmarks] == [
        (one.id, one.label) for one in saved.landmarks
    ]
    path.write_text(path.read_text().replace('"R12"', "12"))
    with pytest.raises(SmlamError, match=r"'label' of landmarks\[0\] must be of type str"):
        load_map(path)
