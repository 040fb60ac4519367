import json
import multiprocessing
import time

import numpy as np
import pytest
from support.scenes import ROOT, feed, inputs_of, mapped, points_of, ticks

from smlam_ros import Pipeline, Pose, Settings, SmlamError, State, load_map, save_map
from smlam_ros.files.map_store import MapStore

VERSION_1 = ROOT / "test/data/map_version_1.json"
RELEASED = ROOT / "test/data/released_car_park.json"  # as version 0.2.0 saved it


def test_a_map_of_format_version_1_opens_whole():
    saved = load_map(VERSION_1)
    assert [one.id for one in saved.landmarks] == [0, 1, 2, 3]
    assert points_of(saved) == pytest.approx([6 + 3j, 9 - 4j, 14 + 2j, 4 - 6j], abs=1e-3)
    assert saved.pose == pytest.approx(Pose(3.8), abs=1e-3)
    assert [(round(one.x), round(one.y), one.score) for one in saved.hypotheses] == [(8, 8, 2)]
    assert saved.odometry == (pytest.approx(1.9), pytest.approx(Pose(3.8)))
    assert (saved.next_id, len(saved.calibration), len(saved.calibration_covariance)) == (4, 7, 7)
    assert (
        max(abs(p.linearized(points_of(saved)[list(p.ids)])[0]).max() for _, p in saved.patches)
        < 0.1
    )


def test_a_map_survives_saving_to_the_last_digit(tmp_path):
    for saved in (mapped(), load_map(RELEASED)):
        save_map(saved, tmp_path / "new/map.json")
        loaded = load_map(tmp_path / "new/map.json")
        assert loaded._replace(patches=(), graph=None) == saved._replace(patches=(), graph=None)
        for (owner, patch), (expected_owner, expected) in zip(
            loaded.patches, saved.patches, strict=True
        ):
            assert owner == expected_owner
            assert all(np.array_equal(a, b) for a, b in zip(patch, expected, strict=True))


def test_keyframes_are_saved_compactly_and_a_second_save_changes_nothing(tmp_path):
    save_map(mapped(), first := tmp_path / "first.json")
    save_map(loaded := load_map(first), second := tmp_path / "second.json")
    for table, expected in zip(loaded.graph, mapped().graph, strict=True):
        assert table == pytest.approx(expected, abs=1e-4)
    assert first.read_text() == second.read_text()
    assert first.stat().st_size < 300 * len(loaded.graph.poses)


def test_a_map_of_format_version_4_opens_with_its_keyframes():
    graph = load_map(ROOT / "test/data/map_with_keyframes.json").graph
    assert graph.poses[-1] == pytest.approx([3.6, 0, 0], abs=0.3)
    assert set(graph.sighting_keys[:, 1]) == {0, 1, 2, 3}
    seen = graph.sightings[graph.sighting_keys[:, 0] == 1, :2] @ (1, 1j)
    assert np.sort(seen) == pytest.approx(np.sort([6 + 3j, 9 - 4j, 14 + 2j, 4 - 6j]), abs=1e-3)


@pytest.mark.parametrize(
    ("table", "change", "reason"),
    [
        ("poses", lambda entry: entry | {"data": entry["data"][:-12]}, "is damaged"),
        ("steps", lambda entry: entry | {"rows": entry["rows"] + 1}, "is damaged"),
        ("steps", lambda entry: entry | {"rows": 10**12}, "must have from 0"),
        ("sightings", lambda entry: None, "needs 'rows' and 'data'"),
    ],
)
def test_damaged_keyframes_are_refused_by_their_table(table, change, reason, tmp_path):
    tree = json.loads((ROOT / "test/data/map_with_keyframes.json").read_text())
    tree["keyframes"][table] = change(tree["keyframes"][table])
    (tmp_path / "map.json").write_text(json.dumps(tree))
    with pytest.raises(SmlamError, match=f"'{table}' of its keyframes {reason}"):
        load_map(tmp_path / "map.json")


@pytest.mark.parametrize("table", ["step_ends", "sighting_keys", "sighting_roots", "surfel_counts"])
def test_keyframes_that_do_not_fit_together_are_refused(table, tmp_path):
    saved = load_map(ROOT / "test/data/map_with_keyframes.json")
    values = getattr(saved.graph, table)
    spoilt = 0 * values if table == "sighting_roots" else values + 99
    save_map(saved._replace(graph=saved.graph._replace(**{table: spoilt})), tmp_path / "map.json")
    with pytest.raises(SmlamError, match="of its keyframes"):
        load_map(tmp_path / "map.json")


@pytest.mark.parametrize("estimator", ["gpf", "gpf_invariants", "cekf"])
@pytest.mark.parametrize("mode", ["slam", "localization"])
def test_a_released_map_is_localized_on_and_extended(mode, estimator, tmp_path):
    released = load_map(RELEASED)
    pipeline = Pipeline(Settings(mode=mode, estimator=estimator), released)
    assert feed(pipeline, inputs_of(ticks()[480:1200]))[-1].estimate.state is State.TRACKING
    save_map(pipeline.snapshot(), tmp_path / "map.json")
    after, count = load_map(tmp_path / "map.json"), len(released.landmarks)
    assert len(after.landmarks) == (12 if mode == "slam" else count) >= 9
    assert abs(points_of(after)[:count] - points_of(released)).max() < 0.1
    assert len(after.patches) == len(released.patches)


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
