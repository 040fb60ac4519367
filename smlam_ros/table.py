"""A table whose columns are arrays, and which grows without copying them each time."""

from __future__ import annotations

from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from .arrays import Bools, Ints

_Table = TypeVar("_Table", bound="Table")


class _Column(NamedTuple):
    kind: type
    shape: tuple[int, ...]
    default: Any


def column(kind: type, *shape: int, default: Any = 0) -> Any:
    """Declare a column in a subclass of Table. `shape` is that of one row's entry."""
    return _Column(kind, shape, default)


class Table:
    """Change a column's entries in place. Assigning to the column itself would be lost."""

    _columns: ClassVar[dict[str, _Column]]

    def __init_subclass__(cls) -> None:
        cls._columns = {key: one for key, one in vars(cls).items() if isinstance(one, _Column)}

    def __init__(self) -> None:
        empty: dict[str, Any] = {
            key: np.empty((0, *one.shape), one.kind) for key, one in self._columns.items()
        }
        self._hold(empty, 0)

    def __len__(self) -> int:
        return self._length

    def append(self, count: int, **values: Any) -> Ints:
        """Add rows, and return their numbers. Columns that are not named get their defaults."""
        start, end = self._length, self._length + count
        assert values.keys() <= self._columns.keys()
        for key, (kind, shape, default) in self._columns.items():
            if end > len(old := self._buffers[key]):
                self._buffers[key] = np.empty((end + end // 2, *shape), kind)
                self._buffers[key][:start] = old[:start]
            self._buffers[key][start:end] = values.get(key, default)
        self._hold(self._buffers, end)
        return np.arange(start, end)

    def select(self: _Table, rows: Ints | Bools) -> _Table:
        """Return a copy of some rows."""
        rows = rows.nonzero()[0] if rows.dtype == bool else rows
        table = type(self).__new__(type(self))
        table._hold({key: one.take(rows, 0) for key, one in self._buffers.items()}, len(rows))
        return table

    def copy(self: _Table) -> _Table:
        return self.select(np.arange(len(self)))

    def remove(self, rows: Ints) -> None:
        """Take rows out. It costs in proportion to the rows behind the first of them."""
        if len(rows):
            start = int(rows.min())
            kept = np.delete(np.arange(start, len(self)), rows - start)
            for buffer in self._buffers.values():
                buffer[start : start + len(kept)] = buffer[kept]
            self._hold(self._buffers, start + len(kept))

    def _hold(self, buffers: dict[str, Any], length: int) -> None:
        self._buffers, self._length = buffers, length
        vars(self).update({key: buffer[:length] for key, buffer in buffers.items()})
