"""Every requirement, by group. `python -m build_support.requirements GROUP...` prints them."""

import sys

from build_support import compiler, distro

CORE = [
    "numpy>=1.26",
    "scipy",
    "cvxpy",
    "clarabel>=0.10",
    "cffi>=1.15",
    "pyyaml",
    "matplotlib",
    "tqdm",
    "rosbags>=0.11.9",
    "ruamel.yaml",
    'backports.zstd; python_version < "3.14"',
]

# These run without a compiler. A new release of either brings new checks or another layout.
C_LINTERS = ["clang-tidy~=23.1", "clang-format~=23.1"]
DAQP = "daqp>=0.11"  # It judges the step's own solver, and solves the benchmarks' MPC.
ZIG = "ziglang>=0.13"

# What tinympc's limit on SciPy implies. Stating it saves pip minutes of backtracking.
PEER_LIMITS = [f'{limit}; python_version < "3.13"' for limit in ("scipy<1.12", "cvxpy<1.7")]

HAS_WHEELS = (
    'sys_platform == "linux" and platform_machine == "x86_64"'
    ' and implementation_name == "cpython" and python_version < "3.15"'
)

# The wheels of all distributions share their names, so only versions keep them apart.
RUNTIME_WHEELS = {
    "rclpy[fastrtps]": {"kilted": "9.1.2", "jazzy": "7.1.6"},
    "std-msgs": {"kilted": "5.5.1", "jazzy": "5.3.6"},
    "sensor-msgs": {"kilted": "5.5.1", "jazzy": "5.3.6"},
    "nav-msgs": {"kilted": "5.5.1", "jazzy": "5.3.6"},
    "geometry-msgs": {"kilted": "5.5.1", "jazzy": "5.3.6"},
    "diagnostic-msgs": {"kilted": "5.5.1", "jazzy": "5.3.6"},
    "visualization-msgs": {"kilted": "5.5.1", "jazzy": "5.3.6"},
    "trajectory-msgs": {"kilted": "5.5.1", "jazzy": "5.3.6"},
    "std-srvs": {"kilted": "5.5.1", "jazzy": "5.3.6"},
    "rosgraph-msgs": {"kilted": "2.3.0", "jazzy": "2.0.3"},
    "lifecycle-msgs": {"kilted": "2.3.0", "jazzy": "2.0.3"},
}
BUILD_WHEELS = {
    "rclpy[fastrtps]": RUNTIME_WHEELS["rclpy[fastrtps]"],  # Brings action_msgs and Fast DDS.
    "std-msgs": RUNTIME_WHEELS["std-msgs"],
    "ament-package": {"kilted": "0.17.2", "jazzy": "0.16.4"},
    "ament-cmake": {"kilted": "2.7.3", "jazzy": "2.5.4"},
    "ament-cmake-gmock": {"jazzy": "2.5.4"},
    "ament-cmake-gtest": {"jazzy": "2.5.4"},
    "ament-cmake-include-directories": {"kilted": "2.7.3", "jazzy": "2.5.4"},
    "ament-cmake-libraries": {"kilted": "2.7.3", "jazzy": "2.5.4"},
    "ament-cmake-pytest": {"jazzy": "2.5.4"},
    "ament-cmake-python": {"kilted": "2.7.3", "jazzy": "2.5.4"},
    "ament-cmake-ros": {"jazzy": "0.12.0"},
    "ament-cmake-ros-core": {"kilted": "0.14.5"},
    "python-cmake-module": {"jazzy": "0.11.1"},
    "rosidl-core-generators": {"kilted": "0.3.1", "jazzy": "0.2.0"},
    "rosidl-default-generators": {"kilted": "1.7.1", "jazzy": "1.6.0"},
}
BACKEND = "setuptools>=70.1"  # As in pyproject.toml.
BUILD_TOOLS = ["cmake>=3.21", "ninja", "catkin-pkg", "numpy", "setuptools"]


def extras() -> dict[str, list[str]]:
    """Return the extras. `ros` names the distribution that the interfaces are built against."""
    return {
        "ros": _guarded(_pinned(RUNTIME_WHEELS)),
        "mujoco": ["mujoco"],
        "gymnasium": ["gymnasium"],
        "urdf": ["pin", "xacro"],
        "compiler": [ZIG],
        "bench": [
            "osqp",
            "tinympc",
            "example-robot-data",
            DAQP,
            *PEER_LIMITS,
        ],
        "test": [
            "pytest>=7",
            "pytest-xdist>=3.2",
            "hypothesis",
            DAQP,
            BACKEND,
            "ruff",
            "mypy",
            "types-PyYAML",
            *C_LINTERS,
        ],
    }


def build() -> list[str]:
    """Return what building cadp_interfaces takes from PyPI: nothing beside a system ROS."""
    wheels = _pinned(BUILD_WHEELS)
    return _guarded(wheels + BUILD_TOOLS) if wheels else []


def missing_compiler() -> list[str]:
    """Return what building the real-time step takes from PyPI: nothing beside a C compiler."""
    return [] if compiler.native() else [ZIG]


def _pinned(wheels: dict[str, dict[str, str]]) -> list[str]:
    name = distro.chosen()
    return [f"ros-{wheel}~={pins[name]}" for wheel, pins in wheels.items() if name in pins]


def _guarded(requirements: list[str]) -> list[str]:
    return [f"{requirement}; {HAS_WHEELS}" for requirement in requirements]


if __name__ == "__main__":
    groups = {"core": CORE, "build": build() + missing_compiler(), **extras()}
    print("\n".join(line for group in sys.argv[1:] for line in groups[group]))
