"""No files of the package import each other in a cycle, even inside a function or for a type."""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "cadp_ros"


def imported_by(path: Path, package: str, modules: set[str]) -> set[str]:
    """Name the modules that a file of `package` imports, wherever the statement stands."""
    names = set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                submodule = f"{source}.{alias.name}"
                names.add(submodule if submodule in modules else source)
    return names & modules


def cycle_in(folder: Path) -> list[str]:
    """Return one cycle, each module before the one that it imports, or an empty list."""
    files = {}
    for path in sorted(folder.rglob("*.py")):
        package = ".".join(path.parent.relative_to(folder.parent).parts)
        files[package if path.stem == "__init__" else f"{package}.{path.stem}"] = path, package
    assert files
    graph = {name: imported_by(*file, set(files)) for name, file in files.items()}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1][::-1]
    return []


def test_the_package_has_no_cycle() -> None:
    cycle = cycle_in(PACKAGE)
    assert not cycle, " imports ".join(cycle)


@pytest.mark.parametrize(
    "source",
    [
        "import robot.arm",
        "from robot import arm",
        "from .arm import reach",
        "from robot import reach",
        "def grip():\n    from . import arm",
        "if TYPE_CHECKING:\n    from robot.arm import reach",
    ],
)
def test_a_cycle_is_found_however_it_is_written(tmp_path: Path, source: str) -> None:
    folder = tmp_path / "robot"
    folder.mkdir()
    (folder / "__init__.py").write_text("from robot.arm import reach")
    (folder / "arm.py").write_text("from robot import hand")
    (folder / "hand.py").write_text("import math")
    assert not cycle_in(folder)
    (folder / "hand.py").write_text(source)
    assert {"robot.arm", "robot.hand"} <= set(cycle_in(folder))
