"""The export, cross-compiled and run on an emulated Cortex-M7."""

import re
import subprocess
from collections import defaultdict
from graphlib import TopologicalSorter

import pytest
from designs import fixed

from benchmarks import board
from benchmarks.exported import written
from cadp_ros.offline.export.main import export

pytestmark = pytest.mark.skipif(bool(board.obstacle()), reason=str(board.obstacle()))

CALLBACKS = "move", "survey", "excess", "gradient", "turns"  # of a search's task
IN_LIBM = 200  # bytes of stack in exp, which is called at the greatest depth


def deepest_stack(folder):
    """Sum the frames along the compiler's own call graph. The sorter refuses any recursion."""
    text, calls, depth = "".join(p.read_text() for p in folder.glob("*.ci")), defaultdict(set), {}
    assert "dynamic" not in text
    frames = dict(re.findall(r'node: \{ title: "([^"]+)" label: "[^"]*?(\d+) bytes', text))
    for caller, callee in re.findall(r'sourcename: "([^"]+)" targetname: "([^"]+)"', text):
        calls[caller].add(callee)
    calls["__indirect_call"] = {name for name in frames if name.rpartition(":")[2] in CALLBACKS}
    for name in TopologicalSorter(calls).static_order():
        depth[name] = int(frames.get(name, 0)) + max(map(depth.get, calls[name]), default=0)
    return depth["cadp_step"] + IN_LIBM


@pytest.mark.parametrize(
    ("kind", "most_flash", "most_ram"),
    [("cartpole", 128e3, 32e3), ("quadrotor", 1e6, 192e3), ("ellipsoid", 64e3, 16e3)],
)
def test_it_fits_as_its_page_says_and_passes_its_self_test(kind, most_flash, most_ram, tmp_path):
    sources, needs, build = (
        written(fixed(kind), tmp_path),
        export(fixed(kind)).needs,
        tmp_path / "o",
    )
    options = "-std=c99", "-Wall", "-Wextra", "-Werror", "-fcallgraph-info=su"
    objects = board.compiled(sources, build, *options)
    assert deepest_stack(build) <= needs.stack

    glue = board.compiled([board.FIRMWARE / "ours.c"], build, f"-I{tmp_path}")
    sizes = len(fixed(kind).states), len(fixed(kind).inputs)
    flash, ram = board.weight(board.served([*objects, *glue], build / "firmware", *sizes))
    assert flash <= needs.flash <= most_flash
    assert needs.ram <= ram <= needs.ram + 1500  # the rest is newlib's and the loop's
    assert needs.ram + needs.stack <= most_ram

    tests = board.compiled([*tmp_path.glob("self_test/*.c")], build, *options)
    image = board.linked([*objects, *tests], build / "self_test")
    done = subprocess.run([*board.EMULATOR, image], capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stdout) == (0, "self-test passed\n")
