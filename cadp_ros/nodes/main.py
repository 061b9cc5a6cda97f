"""The executables: signals, start-up errors and the executor."""

import gc
import os
import signal
import sys
from importlib import import_module

from ..background.scheduling import ONE_BLAS_THREAD
from ..errors import InputError

PARTS_OF_ROS = ("rclpy", "cadp_interfaces.action")


def controller() -> int:
    return _run("cadp_controller", "controller.node.ControllerNode")


def server() -> int:
    return _run("sdp_server", "server.ServerNode")


def simulator() -> int:
    return _run("plant_simulator", "simulator.SimulatorNode")


def player() -> int:
    return _run("log_player", "player.PlayerNode")


def recorder() -> int:
    return _run("bag_recorder", "recorder.RecorderNode")


def require_ros() -> None:
    for module in PARTS_OF_ROS:
        try:
            import_module(module)
        except ImportError as error:
            raise InputError(
                f"{module.partition('.')[0]} is missing ({error}); with a C++ compiler at hand, "
                'run pip install ".[ros]", or colcon build under a sourced ROS 2'
            ) from None


def _ending_signals() -> list[int]:
    """Under `nohup`, a closed terminal is meant to end nothing."""
    others = [getattr(signal, name) for name in ("SIGHUP", "SIGQUIT") if hasattr(signal, name)]
    heeded = [number for number in others if signal.getsignal(number) != signal.SIG_IGN]
    return [signal.SIGINT, signal.SIGTERM, *heeded]


def _run(name: str, location: str) -> int:
    # rclpy's own handler would shut the context down before the fallback command could go out.
    signals: list[int] = []
    for number in _ending_signals():
        signal.signal(number, lambda received, _: signals.append(received))
    os.environ.update(ONE_BLAS_THREAD)  # before NumPy is imported
    try:
        require_ros()
        _spin(location, signals)
    except InputError as error:
        print(f"{name}: {error}", file=sys.stderr)
        return 2
    except ModuleNotFoundError as error:
        print(f"{name}: {error.name} is missing; see docs/install.md", file=sys.stderr)
        return 2
    return 0


def _spin(location: str, signals: list[int]) -> None:
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    from .arguments import Arguments
    from .ports import quick_executor

    module, _, kind = location.rpartition(".")
    make = getattr(import_module(f".{module}", __package__), kind)
    arguments = Arguments(sys.argv[1:])
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise arguments.refused_by_rcl(error) from None
    try:
        node = make(arguments)
        node.report_unused_overrides()
        executor = quick_executor() if module == "controller.node" else SingleThreadedExecutor()
        executor.add_node(node)
        gc.freeze()  # a full collection over the imported libraries would stall many samples
        try:
            while not signals:
                executor.spin_once(timeout_sec=0.1)
        finally:
            node.close()
            executor.shutdown()  # first, so that it no longer listens to what is destroyed next
            node.destroy_node()
            gc.unfreeze()  # or the node outlives the exit, and DDS leaves its shared memory behind
    finally:
        rclpy.try_shutdown()
