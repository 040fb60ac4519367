"""Reads ROS 2 and ROS 1 bags: a folder or a bare file, whole, split, compressed or cut short."""

from __future__ import annotations

import contextlib
import io
import re
import tempfile
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ..errors import SmlamError
from .salvage import Record, salvage, unzstd

SCAN, ODOMETRY = "sensor_msgs/msg/LaserScan", "nav_msgs/msg/Odometry"
POSES, TF = "geometry_msgs/msg/PoseArray", "tf2_msgs/msg/TFMessage"
CLOUD = "sensor_msgs/msg/PointCloud2"
_OLD_TF = "tf/msg/tfMessage"
_STORAGE = re.compile(r".*\.(mcap|db3|bag|bag\.active)(\.zstd)?")
_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


class Bag:
    """The storage files say all that is needed, so a missing `metadata.yaml` does no harm."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.warnings: list[str] = []
        self.topics: Counter[tuple[str, str]] = Counter()  # messages, by topic and type
        self._stack = contextlib.ExitStack()
        self._files: list[tuple[Path, Any]] = []  # each with its reader, if it has an index
        self._ros1 = False
        self._store: Any = None

    def __enter__(self) -> Bag:
        with contextlib.ExitStack() as stack:
            try:
                for file in _storage_files(self.path):
                    self._open(file, stack)
            except OSError as error:
                raise SmlamError(
                    f"cannot read {error.filename or self.path}: {error.strerror}"
                ) from None
            if not self.topics:
                raise SmlamError(
                    f"{self.path} holds no message: it is empty, damaged, or not a bag"
                )
            self._stack = stack.pop_all()
        self._store = get_typestore(Stores.ROS1_NOETIC if self._ros1 else Stores.ROS2_HUMBLE)
        if TF not in self._store.fielddefs:
            self._store.register(
                get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF)
            )
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def messages(self, topics: Collection[tuple[str, str]]) -> Iterator[tuple[Record, Any]]:
        """Yield the records of these topics in the order of recording, each with its message."""
        decode = self._store.deserialize_ros1 if self._ros1 else self._store.deserialize_cdr
        damaged = 0
        for file, reader in self._files:
            for raw in self._indexed(file, reader, topics) if reader else salvage(file):
                record = raw._replace(topic=_topic(raw.topic), kind=_kind(raw.kind))
                if (record.topic, record.kind) in topics:
                    try:
                        message = decode(self._plain(record.data), record.kind)
                    except Exception:  # the decoder fails in many ways on damaged bytes
                        damaged += 1
                    else:
                        yield record, message
        if damaged:
            self.warnings.append(f"{damaged} messages cannot be decoded, and are skipped")

    def _plain(self, data: bytes) -> bytes:
        if self._ros1 or data[:4] != _ZSTD_MAGIC:
            return data
        unzstd(io.BytesIO(data), plain := io.BytesIO())
        return plain.getvalue()

    def _open(self, file: Path, stack: contextlib.ExitStack) -> None:
        name = file.name
        if file.suffix == ".zstd":
            plain = Path(stack.enter_context(tempfile.TemporaryDirectory()), file.stem)
            with file.open("rb") as source, plain.open("wb") as target:
                unzstd(source, target)
            file = plain
        with file.open("rb") as source:
            self._ros1 |= source.read(8) == b"#ROSBAG "
        reader: Any = None
        journal = file.with_name(f"{file.name}-wal")
        if not (journal.exists() and journal.stat().st_size):
            with contextlib.suppress(Exception):  # a damaged index fails in many ways
                opened: Any = (rosbag1.Reader if self._ros1 else rosbag2.Reader)(file)
                reader = stack.enter_context(opened)
        if reader is not None:
            for stream in reader.connections:
                key = _topic(stream.topic), _kind(stream.msgtype)
                self.topics += Counter({key: stream.msgcount})
        else:
            found = Counter((_topic(record.topic), _kind(record.kind)) for record in salvage(file))
            self.topics += found
            self.warnings.append(
                f"{name} was cut short; {found.total()} messages can be read from it"
            )
        self._files.append((file, reader))

    def _indexed(
        self, file: Path, reader: Any, topics: Collection[tuple[str, str]]
    ) -> Iterator[Record]:
        wanted = [c for c in reader.connections if (_topic(c.topic), _kind(c.msgtype)) in topics]
        try:
            for connection, received, data in reader.messages(wanted) if wanted else ():
                yield Record(connection.topic, connection.msgtype, received * 1e-9, data)
        except Exception as error:  # as do damaged chunks
            self.warnings.append(f"{file.name} is damaged, and is read only up to there: {error}")


def _topic(name: str) -> str:
    return "/" + name.lstrip("/")


def _kind(name: str) -> str:
    return TF if name == _OLD_TF else name


def _storage_files(path: Path) -> list[Path]:
    if not path.exists():
        raise SmlamError(f"there is no bag at {path.absolute()}")
    if path.name == "metadata.yaml":
        path = path.parent
    if not path.is_dir():
        return [path]
    files = [file for file in path.iterdir() if _STORAGE.fullmatch(file.name) and file.is_file()]
    files = [
        file for file in files if not (file.suffix == ".zstd" and file.with_suffix("") in files)
    ]
    if not files:
        inner = sorted(str(file.parent) for file in path.glob("*/metadata.yaml"))
        hint = f"; did you mean {' or '.join(inner)}?" if inner else ""
        raise SmlamError(f"{path} holds no .mcap, .db3 or .bag file{hint}")
    if len({re.sub(r"\d+", "", file.name.split(".")[0]) for file in files}) > 1:
        names = ", ".join(sorted(file.name for file in files))
        raise SmlamError(f"{path} holds more than one bag; name one of {names}")
    return sorted(files, key=lambda file: [int(n) for n in re.findall(r"\d+", file.name)])
