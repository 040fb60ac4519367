import itertools
import os
import resource

import numpy as np
import pytest
from support.scenes import ROOT, mapped

from smlam_ros import Pipeline, Pose, Settings, SmlamError, load_map, save_map
from smlam_ros.files.map_store import MapStore
from smlam_ros.map.occupancy import FREE, Grid


def site(version):
    """Return a small map with a grid that shows which map it belongs to."""
    grid = Grid(np.full((version + 1, 3), FREE, np.int8), 0.1, complex(version))
    return load_map(ROOT / f"test/data/map_version_{version}.json")._replace(grid=grid)


def summary(saved):
    grid = saved.grid and (saved.grid.cells.tolist(), *saved.grid[1:])
    return saved.landmarks, saved.walls, grid


def paint(image):
    image.write_bytes(painted := image.read_bytes()[:-1] + b"\0")
    return painted


def dies_at(step, action):
    """Run in a child that ends, as if killed, before this step on the disk. Say if it did."""
    if (child := os.fork()) == 0:
        steps = itertools.count()

        def counted(call):
            return lambda *a, **k: os._exit(9) if next(steps) == step else call(*a, **k)

        try:
            for name in ("mkdir", "fsync", "rename", "replace", "unlink", "rmdir"):
                setattr(os, name, counted(getattr(os, name)))
                # Python 3.10's pathlib keeps its own references.
                if accessor := getattr(type(ROOT), "_accessor", None):
                    setattr(accessor, name, getattr(os, name))
            action()
            os._exit(0)
        finally:
            os._exit(1)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, 9)
    return status == 9


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "error::UserWarning")
@pytest.mark.parametrize("case", ["own", "another", "another without a grid", "only the grid"])
def test_a_kill_at_any_step_of_a_save_leaves_a_map_with_its_own_grid(tmp_path, case):
    old = site(1)
    new = old._replace(grid=site(2).grid) if case == "only the grid" else site(2)
    new = new._replace(grid=None) if "without" in case else new
    outcomes = []
    for step in itertools.count():
        name, store = str(tmp_path / f"{step}/site.json"), MapStore()
        store.save(name, old, old.grid, changed=True)
        store.save(name, old._replace(pose=Pose(7, 7, 0)), old.grid, changed=False)
        store = MapStore() if "another" in case else store
        changed = case != "only the grid"
        died = dies_at(step, lambda: store.save(name, new._replace(pose=None), new.grid, changed))  # noqa: B023
        loaded = MapStore().load(name, Settings())
        assert summary(loaded) in (summary(old), summary(new))
        outcomes.append(is_new := summary(loaded) == summary(new))
        assert loaded.pose == (None if is_new and changed else (7, 7, 0))
        if is_new and "another" in case:
            assert summary(load_map(tmp_path / f"{step}/site.old1/site.json")) == summary(old)
        MapStore().save(name, site(3), site(3).grid, changed=True)
        assert summary(load_map(name)) == summary(site(3))
        if not died:
            break
    assert outcomes == sorted(outcomes)
    assert min(outcomes.count(False), outcomes.count(True)) > 2


@pytest.mark.parametrize("changed", [False, True])
@pytest.mark.parametrize("pattern", ["site.json", "site.*"])
def test_a_deleted_map_is_written_again(tmp_path, pattern, changed):
    save_map(site(1), path := tmp_path / "site.json")
    saved = (store := MapStore()).load(str(path), Settings())
    for file in tmp_path.glob(pattern):
        file.unlink()
    assert not store.has_current_file()
    store.save(str(path), saved, None, changed)
    assert summary(load_map(path)) == summary(site(1))


@pytest.mark.parametrize("changed", [False, True])
def test_a_map_that_replaced_ours_is_left_alone_and_ours_is_kept(tmp_path, changed):
    path, store, ours = tmp_path / "site.json", MapStore(), site(1)
    store.save(str(path), ours, ours.grid, changed=True)
    path.write_bytes(other := (ROOT / "test/data/map_version_2.json").read_bytes())
    assert not store.has_current_file()
    for _ in range(3):
        assert "was replaced" in store.save(str(path), ours, ours.grid, changed)
    assert path.read_bytes() == other
    assert not (tmp_path / "site.json.pose").exists()
    (kept,) = tmp_path.glob("site.old*/site.json")
    assert summary(load_map(kept)) == summary(ours)
    assert store.has_current_file()


def test_a_painted_grid_is_loaded_and_never_lost(tmp_path):
    path, image, store = tmp_path / "site.json", tmp_path / "site.grid.pgm", MapStore()
    store.save(str(path), saved := site(1), saved.grid, changed=True)
    painted = paint(image)
    assert load_map(path).grid.cells[0].tolist() == [0, 0, 100]
    store.save(str(path), saved, saved.grid, changed=True)
    save_map(Pipeline(Settings(), load_map(path)).snapshot(), path)
    assert (image.read_bytes(), list(tmp_path.glob("*.old*"))) == (painted, [])
    (store := MapStore()).load(str(path), Settings())
    image.write_bytes(painted := painted[:-2] + b"\0\0")
    assert "site.old1" in store.save(str(path), saved, site(2).grid, changed=True)
    assert (tmp_path / "site.old1/site.grid.pgm").read_bytes() == painted


def test_save_map_leaves_no_other_grid_or_pose_beside_the_map(tmp_path):
    save_map(site(1), path := tmp_path / "site.json")
    (tmp_path / "site.json.pose").write_text("[7, 7, 0]")
    save_map(new := site(2)._replace(grid=None, pose=None), path)
    loaded = MapStore().load(str(path), Settings())
    assert (summary(loaded), loaded.pose) == (summary(new), None)
    assert summary(load_map(tmp_path / "site.old1/site.json")) == summary(site(1))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("site.grid.pgm", b"P5\n3 2\n255\n\0"),
        ("site.grid.pgm", None),
        ("site.grid.yaml", None),
        ("site.grid.yaml", b""),
        ("site.grid.yaml", b"image: site.grid.pgm\nreso"),
        ("site.grid.yaml", b"{image: site.grid.pgm, resolution: 1, origin: [0, 0, 1.5]}"),
        ("site.json.pose", b"[1, 2"),
    ],
)
def test_a_damaged_companion_costs_a_warning_and_not_the_map(tmp_path, name, content):
    save_map(site(1), path := tmp_path / "site.json")
    (tmp_path / name).unlink() if content is None else (tmp_path / name).write_bytes(content)
    with pytest.warns(UserWarning, match=r"site\.(grid|json\.pose)"):
        loaded = MapStore().load(str(path), Settings())
    assert (loaded.landmarks, loaded.pose) == (site(1).landmarks, site(1).pose)
    assert (loaded.grid is None) == ("grid" in name)


@pytest.mark.parametrize("name", ["yard.csv", "yard.bak"])
def test_a_namesake_does_not_adopt_a_maps_grid(tmp_path, name):
    save_map(site(1), tmp_path / "yard.json")
    text = "x,y\n0,0\n5,1\n" if "csv" in name else (tmp_path / "yard.json").read_text()
    (tmp_path / name).write_text(text)
    assert MapStore().load(str(tmp_path / name), Settings()).grid is None


def test_a_failed_save_leaves_the_other_map_and_its_files_as_they_were(tmp_path):
    save_map(mapped(1, 6), path := tmp_path / "site.json")
    for name in ("site.grid.yaml", "site.grid.pgm", "site.json.pose"):
        (tmp_path / name).write_text(name)
    before, limits = sorted(tmp_path.rglob("*")), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))  # as on a full disk
    try:
        with pytest.raises(SmlamError, match=f"cannot write {path}"):
            MapStore().save(str(path), mapped(1, 12), None, changed=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert sorted(tmp_path.rglob("*")) == before


def test_an_earlier_save_file_is_brought_up_to_date(tmp_path):
    store, first, second = MapStore(), str(tmp_path / "a.json"), str(tmp_path / "b.json")
    store.save(first, mapped(1, 6), None, changed=True)
    store.save(second, mapped(1, 12), None, changed=True)
    store.save(first, mapped(1, 12), None, changed=False)
    assert load_map(first).landmarks == mapped(1, 12).landmarks
