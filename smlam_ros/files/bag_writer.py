"""Writes a ROS 2 bag."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from rosbags import interfaces
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from ..errors import SmlamError
from ..sensing.messages import Messages

_FOREVER = interfaces.QosTime(2**31 - 1, 2**32 - 1)
_LATCHED = interfaces.Qos(
    interfaces.QosHistory.KEEP_LAST,
    1,
    interfaces.QosReliability.RELIABLE,
    interfaces.QosDurability.TRANSIENT_LOCAL,
    _FOREVER,
    _FOREVER,
    interfaces.QosLiveliness.AUTOMATIC,
    _FOREVER,
    False,
)


class BagWriter:
    def __init__(self, path: Path, storage: str = "mcap") -> None:
        if path.exists():
            raise SmlamError(f"{path} exists already; remove it, or write somewhere else")
        # Version 8 is the last whose metadata Humble can read.
        self.writer = Writer(path, version=8, storage_plugin=StoragePlugin[storage.upper()])
        self._store = store = get_typestore(Stores.ROS2_HUMBLE)
        self._connections: dict[str, Any] = {}
        self.messages = Messages(
            lambda kind, **fields: store.types[kind.replace("/", "/msg/")](**fields),
            np.asarray,
        )

    def __enter__(self) -> BagWriter:
        self.writer.open()
        return self

    def __exit__(self, *_: object) -> None:
        self.writer.close()

    def write(self, topic: str, received: float, message: Any) -> None:
        kind = message.__msgtype__
        if topic not in self._connections:
            profiles = [_LATCHED] if topic.endswith("tf_static") else []
            self._connections[topic] = self.writer.add_connection(
                topic, kind, typestore=self._store, offered_qos_profiles=profiles
            )
        data = self._store.serialize_cdr(message, kind)
        self.writer.write(self._connections[topic], round(received * 1e6) * 1000, data)
