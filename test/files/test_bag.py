import shutil
import sqlite3

import pytest

pytest.importorskip("rosbags")

from rosbags.convert import convert
from rosbags.rosbag2 import CompressionFormat, CompressionMode
from support.bags import write_bag
from support.scenes import inputs_of, ticks

from smlam_ros import SmlamError
from smlam_ros.files.bag import Bag
from smlam_ros.files.bag_inputs import choose_topics, read_inputs

INPUTS = inputs_of(ticks(1, 12))


def summary(inputs):
    return sorted((round(one.stamp, 4), type(one).__name__) for one in inputs)


def read(path, scan_topics=None):
    with Bag(path) as bag:
        values = [
            one.value for one in read_inputs(bag, choose_topics(bag, False, scan_topics, None))
        ]
    return summary(values), bag.warnings


def storage_file(tmp_path, kind):
    mode = (CompressionMode.STORAGE, CompressionFormat.ZSTD) if kind == "zstd" else None
    folder = write_bag(tmp_path / "bag", INPUTS, "sqlite3" if kind == "db3" else "mcap", mode)
    if kind != "ros1":
        return next(folder.glob("bag*"))
    convert([folder], tmp_path / "one.bag", "sqlite3", 8, None, "file", None, None, (), (), (), ())
    return tmp_path / "one.bag"


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.parametrize("mode", ["NONE", "FILE", "MESSAGE"])
def test_a_folder_in_any_storage_and_compression(tmp_path, storage, mode):
    bag = write_bag(
        tmp_path / "bag", INPUTS, storage, (CompressionMode[mode], CompressionFormat.ZSTD)
    )
    assert read(bag) == (summary(INPUTS), [])


@pytest.mark.parametrize("kind", ["mcap", "zstd", "db3", "ros1"])
def test_a_bare_file_whole_and_cut_short(tmp_path, kind):
    file = storage_file(tmp_path, kind)
    assert read(file) == (summary(INPUTS), [])
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 7 // 10])
    (tmp_path / "bag/metadata.yaml").unlink()
    found, (warning,) = read(file if kind == "ros1" else file.parent)
    assert len(found) > 0.5 * len(INPUTS)
    assert found[:-1] == summary(INPUTS)[: len(found) - 1]
    assert "cut short" in warning


def test_messages_that_a_power_cut_left_in_the_journal(tmp_path):
    file = storage_file(tmp_path, "db3")
    database = sqlite3.connect(file, isolation_level=None)
    rows = database.execute("SELECT * FROM messages WHERE id > 100").fetchall()
    database.execute("DELETE FROM messages WHERE id > 100")
    database.execute("PRAGMA journal_mode = WAL")
    database.execute("BEGIN")
    database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
    database.execute("COMMIT")
    copy = shutil.copytree(file.parent, tmp_path / "copy")
    database.close()
    assert read(copy)[0] == summary(INPUTS)


def test_a_split_bag_is_read_in_order(tmp_path):
    (tmp_path / "split").mkdir()
    for number in range(11):
        part = write_bag(tmp_path / f"part{number}", INPUTS[number * 55 : number * 55 + 55])
        next(part.glob("*.mcap")).rename(tmp_path / f"split/drive_{number}.mcap")
    with Bag(tmp_path / "split") as bag:
        stamps = [one.value.stamp for one in read_inputs(bag, set(bag.topics))]
    assert stamps == pytest.approx([one.stamp for one in INPUTS], abs=1e-6)


def test_topics_are_found_by_type_unless_that_is_ambiguous(tmp_path):
    assert read(write_bag(tmp_path / "one", INPUTS, scan_topics=["/lidar"]))[0] == summary(INPUTS)
    two = write_bag(tmp_path / "two", INPUTS, scan_topics=["/front", "/rear"])
    with pytest.raises(SmlamError, match="may be repeated: /front, /rear"):
        read(two)
    assert read(two, ["rear"])[0] == summary(INPUTS)


@pytest.mark.parametrize("name", ["a.mcap", "a.db3", "a.bag", "a.txt"])
@pytest.mark.parametrize(
    "content", [b"", b"\x89MCAP0\r\n\xff", b"#ROSBAG V2.0\n\xff\xff\xff\x7f", b"SQLite format 3\0x"]
)
def test_what_is_no_bag_is_named(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(SmlamError, match=f"{name} holds no message"):
        read(tmp_path / name)
