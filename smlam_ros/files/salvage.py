"""Reads a bag file that a power cut left without its index, as far as it goes.

rosbags needs the index, so these walk the records from the start.
"""

from __future__ import annotations

import bz2
import contextlib
import io
import shutil
import sqlite3
import struct
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_LARGEST_RECORD = 1 << 30
_BROKEN = (struct.error, KeyError, ValueError, EOFError, OSError, RuntimeError, zstd.ZstdError)


class Record(NamedTuple):
    topic: str
    kind: str  # such as sensor_msgs/msg/LaserScan
    received: float  # s
    data: bytes


def unzstd(source: IO[bytes], target: IO[bytes]) -> None:
    with contextlib.suppress(EOFError, zstd.ZstdError), zstd.open(source) as stream:
        while block := stream.read1(1 << 16):
            target.write(block)


def salvage(path: Path) -> Iterator[Record]:
    with path.open("rb") as file, contextlib.suppress(*_BROKEN):
        magic = file.read(8)
        if magic == b"\x89MCAP0\r\n":
            yield from _mcap(file, {}, {})
        elif magic == b"#ROSBAG ":
            file.readline()
            yield from _ros1(file, {})
        elif magic == b"SQLite f":
            yield from _sqlite(path)


def _unpacked(data: bytes, compression: str) -> IO[bytes]:
    """Decompress as much of a chunk as is there."""
    if compression in ("", "none"):
        return io.BytesIO(data)
    makers: dict[str, Any] = {
        "zstd": zstd.ZstdDecompressor,
        "lz4": lz4.frame.LZ4FrameDecompressor,
        "bz2": bz2.BZ2Decompressor,
    }
    return io.BytesIO(makers[compression]().decompress(data, _LARGEST_RECORD))


def _string(data: bytes, at: int) -> str:
    return data[at + 4 : at + 4 + struct.unpack_from("<I", data, at)[0]].decode()


def _mcap(
    file: IO[bytes], schemas: dict[int, str], channels: dict[int, tuple[str, str]]
) -> Iterator[Record]:
    while len(head := file.read(9)) == 9 and head[0]:
        operation, size = struct.unpack("<BQ", head)
        body = file.read(min(size, _LARGEST_RECORD))
        if operation == 6:  # a chunk; one that was never closed has a size of 0 or all ones
            compression = _string(body, 28)
            yield from _mcap(
                _unpacked(body[40 + len(compression) :], compression), schemas, channels
            )
        elif len(body) < size:
            return
        elif operation == 3:
            schemas[struct.unpack_from("<H", body)[0]] = _string(body, 2)
        elif operation == 4:
            channel, schema = struct.unpack_from("<HH", body)
            channels[channel] = _string(body, 4), schemas.get(schema, "")
        elif operation == 5:
            channel, _, received = struct.unpack_from("<HIQ", body)
            yield Record(*channels[channel], received * 1e-9, body[22:])


def _ros1_fields(data: bytes) -> dict[bytes, bytes]:
    fields, at = {}, 0
    while at < len(data):
        end = at + 4 + struct.unpack_from("<I", data, at)[0]
        name, _, fields[name] = data[at + 4 : end].partition(b"=")
        at = end
    return fields


def _ros1(file: IO[bytes], connections: dict[bytes, tuple[str, str]]) -> Iterator[Record]:
    while len(head := file.read(4)) == 4:
        fields = _ros1_fields(file.read(struct.unpack("<I", head)[0]))
        size = struct.unpack("<I", file.read(4))[0]
        if fields[b"op"] == b"\x05":  # a chunk; one that was never closed has a size of 0
            body = file.read(min(size or _LARGEST_RECORD, _LARGEST_RECORD))
            yield from _ros1(_unpacked(body, fields[b"compression"].decode()), connections)
        elif len(body := file.read(min(size, _LARGEST_RECORD))) < size:
            return
        elif fields[b"op"] == b"\x07":
            kind = _ros1_fields(body)[b"type"].decode().replace("/", "/msg/")
            connections[fields[b"conn"]] = fields[b"topic"].decode(), kind
        elif fields[b"op"] == b"\x02":
            seconds, nanoseconds = struct.unpack("<II", fields[b"time"])
            yield Record(*connections[fields[b"conn"]], seconds + nanoseconds * 1e-9, body)


def _sqlite(path: Path) -> Iterator[Record]:
    """Read a copy, so that SQLite can replay the journal without touching the user's files."""
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(sqlite3.DatabaseError):
        for suffix in ("", "-wal", "-journal"):
            if (part := path.with_name(path.name + suffix)).exists():
                shutil.copyfile(part, Path(folder, "bag" + suffix))
        with contextlib.closing(sqlite3.connect(Path(folder, "bag"))) as database:
            # This opens a file that is shorter than its header says.
            database.execute("PRAGMA writable_schema = ON")
            topics = {
                row[0]: row[1:] for row in database.execute("SELECT id, name, type FROM topics")
            }
            for topic, received, data in database.execute(
                "SELECT topic_id, timestamp, data FROM messages"
            ):
                name, kind = topics[topic]
                yield Record(name, kind, received * 1e-9, data)
