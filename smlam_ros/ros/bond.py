"""The heartbeat that Nav2's lifecycle manager expects of an active node."""

from __future__ import annotations

from typing import Any

try:
    from bondpy.bondpy import Bond
except ImportError:
    Bond = None

_PERIOD = 0.1  # s, as Nav2's own servers have it
# All of Nav2 shares the topic, of which this node reads only a sample. It would miss the manager's
# heartbeats and break the bond, so it does not watch for them.
_NO_TIMEOUT = 1e8  # s


class Heartbeat:
    def __init__(self, node: Any) -> None:
        self._node = node
        self._bond: Any = None

    def start(self) -> None:
        if Bond is None:
            self._node.get_logger().info(
                "bondpy is not installed, so a lifecycle manager needs bond_timeout: 0.0"
            )
            return
        self._bond = bond = Bond(self._node, "bond", self._node.get_name())
        bond.heartbeat_period = _PERIOD
        bond.connect_timeout = bond.heartbeat_timeout = _NO_TIMEOUT
        bond.start()

    def stop(self) -> None:
        bond, self._bond = self._bond, None
        if bond is not None:
            bond.shutdown()
            # bondpy destroys these behind the node's back, which the executor would trip over.
            self._node.destroy_subscription(bond.sub)
            self._node.destroy_publisher(bond.pub)
