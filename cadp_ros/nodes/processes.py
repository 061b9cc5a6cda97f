"""Nodes as child processes that stay on this machine and end with their parent."""

import ctypes
import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

# Each of these can carry traffic off the machine, whatever the discovery range says.
# fmt: off
LEAKS = (
    "ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE", "CYCLONEDDS_URI",
)
# fmt: on
PR_SET_PDEATHSIG = 1


def local_only() -> dict[str, str]:
    """Return the variables that keep DDS on this machine."""
    humble = {"ROS_LOCALHOST_ONLY": "1"} if os.environ.get("ROS_DISTRO") == "humble" else {}
    return {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", **humble}


def isolate() -> None:
    """Move this process and its children to a local DDS domain that is not the user's."""
    domain = 1 + os.getpid() % 100
    if str(domain) == os.environ.get("ROS_DOMAIN_ID", "").strip():
        domain += 1
    for variable in LEAKS:
        os.environ.pop(variable, None)
    os.environ.update(local_only(), ROS_DOMAIN_ID=str(domain))


def start(
    entry: str, arguments: Sequence[str], *, prefix: Sequence[str] = (), **options: Any
) -> subprocess.Popen:
    """Start a function of `nodes.main` with these ROS arguments."""
    code = f"import sys; from cadp_ros.nodes.main import {entry}; sys.exit({entry}())"
    command = [*prefix, sys.executable, "-c", code, "--ros-args", *arguments]
    if sys.platform == "linux":
        prctl = ctypes.CDLL(None).prctl
        options["preexec_fn"] = lambda: prctl(PR_SET_PDEATHSIG, int(signal.SIGTERM))
    return subprocess.Popen(command, stdin=subprocess.DEVNULL, **options)


def stop(processes: Sequence[subprocess.Popen]) -> None:
    """End them one at a time, the last one first."""
    for process in reversed(processes):
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(timeout=10)
        process.kill()
        process.wait()
