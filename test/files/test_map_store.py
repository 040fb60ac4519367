import pytest
from support.scenes import mapped

from smlam_ros import SmlamError, load_map, save_map
from smlam_ros.files.map_store import MapStore


def test_a_failed_save_leaves_the_other_map_and_its_files_as_they_were(tmp_path):
    save_map(mapped(1, 6), path := tmp_path / "site.json")
    for name in ("site.grid.yaml", "site.grid.pgm", "site.json.pose"):
        (tmp_path / name).write_text(name)
    (tmp_path / ".site.json.partial").mkdir()  # the new file cannot be opened
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(SmlamError, match="cannot write"):
        MapStore().save(str(path), mapped(1, 12), None, changed=True)
    assert sorted(tmp_path.rglob("*")) == before


def test_an_earlier_save_file_is_brought_up_to_date(tmp_path):
    store, first, second = MapStore(), str(tmp_path / "a.json"), str(tmp_path / "b.json")
    store.save(first, mapped(1, 6), None, changed=True)
    store.save(second, mapped(1, 12), None, changed=True)
    store.save(first, mapped(1, 12), None, changed=False)
    assert load_map(first).landmarks == mapped(1, 12).landmarks
