"""Choose the ROS 2 distribution that cadp_interfaces is built against and runs on."""

import os
import platform
import sysconfig
from pathlib import Path

CHOICES = ("kilted", "jazzy", "system", "none")
OLDEST_GLIBC = (2, 28)


def chosen() -> str:
    """Return CADP_ROS_DISTRO, else a sourced ROS 2, else the wheels installed, else the newest."""
    if name := os.environ.get("CADP_ROS_DISTRO"):
        if name not in CHOICES:
            raise SystemExit(f"CADP_ROS_DISTRO is {name!r}; choose from {', '.join(CHOICES)}")
        return name
    if os.environ.get("ROS_VERSION") == "2":
        return "system"
    if any(Path(sysconfig.get_path("platlib")).glob("ros_rclpy-7.*")):
        return "jazzy"
    return "kilted" if _wheels_can_load() else "none"


def _wheels_can_load() -> bool:
    """Check the C library, which no environment marker describes."""
    library, version = platform.libc_ver()
    return library == "glibc" and tuple(map(int, version.split(".")[:2])) >= OLDEST_GLIBC
