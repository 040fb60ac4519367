"""The ROS 2 nodes; the only part that imports ROS. Private."""

from __future__ import annotations

import importlib
import signal
import sys

from ..errors import SmlamError
from ..process import freeze_imports, use_one_blas_thread


def smlam_node() -> int:
    return _run("node", "SmlamNode")


def smlam_homing() -> int:
    return _run("homing.node", "HomingNode")


def smlam_simulator() -> int:
    return _run("simulator", "SimulatorNode")


def _run(module: str, name: str) -> int:
    """Spin one node until a signal comes, then close it while ROS is still up."""
    use_one_blas_thread()
    signals: list[int] = []
    # A closed terminal must not leave a vehicle driving. `nohup` is respected.
    hang_up = [signal.SIGHUP] if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN else []
    for number in (signal.SIGINT, signal.SIGTERM, *hang_up):
        signal.signal(number, lambda received, _: signals.append(received))
    try:
        import rclpy
        from rclpy.signals import SignalHandlerOptions

        from .spinning import Spinner
    except ImportError as error:
        print(f"smlam: this needs ROS 2; source it first ({error})", file=sys.stderr)
        return 2
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        print(f"smlam: ROS cannot start: {error}", file=sys.stderr)
        return 2
    try:
        node = getattr(importlib.import_module(f".{module}", __name__), name)()
        spinner = Spinner(node, lambda: bool(signals or node.finished))
        sys.setswitchinterval(0.001)  # by default, drawing the grid would delay a scan by 5 ms
        freeze_imports()
        try:
            spinner.spin()
        finally:
            try:
                node.close()
            finally:
                node.destroy_node()
    except SmlamError as error:
        print(f"smlam: {error}", file=sys.stderr)
        return 2
    finally:
        # Under `ros2 launch` Ctrl-C comes twice, and Python drops its handlers as it exits.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        rclpy.try_shutdown()
    return 0
