"""Imports point one way: command line -> nodes, offline tools -> signals, configuration -> core."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "cadp_ros"
LAYERS = [
    "errors",
    "core",
    "config",
    "signals",
    "background",
    "controller",
    "offline",
    "nodes",
    "cli",
]
CORE_MAY_USE = {
    "numpy",
    "scipy",
    "clarabel",
    "cvxpy",
    "collections",
    "contextlib",
    "dataclasses",
    "enum",
    "functools",
    "itertools",
    "math",
    "typing",
    "warnings",
    "cadp_ros",
}
# The binding reads its own headers and library, and packs the tables.
STEP_MAY_USE = {"cffi", "hashlib", "os", "pathlib", "re", "struct", "zlib"}
CONCERNS = {
    "plant": [],
    "safety": ["plant"],  # nothing that learns, and nothing that the server runs
    "solver": ["plant"],
    "identification": ["plant", "safety"],
    "step": [],
    "law": ["plant", "safety", "step", "identification"],
    "design": ["plant", "safety", "solver", "step", "identification", "law"],
    "learning": ["plant", "safety", "solver", "step", "identification", "law", "design"],
    "reference": ["plant", "step", "law"],
    "control": [
        *("plant", "safety", "solver", "step", "identification", "law", "learning", "reference")
    ],
}
ROS = ("rclpy", "cadp_interfaces", "launch", "launch_ros")


def imports(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    for path in [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]:
        for name in imports(path):
            top, _, rest = name.partition(".")
            if top == "cadp_ros":
                assert LAYERS.index(rest.split(".")[0]) <= LAYERS.index(layer), f"{path}: {name}"
            assert layer == "nodes" or not (top in ROS or top.endswith("_msgs")), f"{path}: {name}"
            may_use = CORE_MAY_USE | (STEP_MAY_USE if path.parent.name == "step" else set())
            assert layer != "core" or top in may_use, f"{path}: {name}"


@pytest.mark.parametrize(("concern", "may_use"), CONCERNS.items())
def test_each_concern_of_the_core_imports_only_what_it_may(concern, may_use):
    paths = list(PACKAGE.glob(f"core/{concern}/*.py"))
    used = {n.split(".")[2] for p in paths for n in imports(p) if n.startswith("cadp_ros.core.")}
    assert paths
    assert used <= {"arrays", concern, *may_use}


def without_ros(code):
    hide = "import sys; sys.modules.update(rclpy=None, cadp_interfaces=None); "
    return subprocess.run([sys.executable, "-c", hide + code], capture_output=True, text=True)


def test_without_ros_the_tools_work_and_a_node_names_what_is_missing(tmp_path):
    run = "from cadp_ros.cli.main import main; sys.exit(main(['{}', '2d', '--out', '{}']))"
    assert without_ros(run.format("simulate", tmp_path)).returncode == 0
    for code in (
        run.format("demo", tmp_path),
        "from cadp_ros.nodes.main import controller; sys.exit(controller())",
    ):
        done = without_ros(code)
        assert (done.returncode, done.stderr.count("\n")) == (2, 1)
        assert "rclpy is missing" in done.stderr
