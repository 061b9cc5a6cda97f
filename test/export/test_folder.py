"""What `cadp export` writes, and what compilers make of it."""

import shutil
import subprocess

import pytest
from designs import cart, fixed

from benchmarks.exported import written
from build_support.step import SOURCE, WARNINGS
from cadp_ros.config.scenario import find

STRICT = "-std=c99", "-Werror", *WARNINGS
LIBM = {"cos", "exp", "ldexp", "remainder", "round", "sin", "sincos", "sqrt"}
EVERYWHERE = {"memcpy", "memmove", "memset"}  # even a freestanding compiler needs these
BOTH = """
#include "left/left.h"
#include "right/cadp.h"
#include "left/self_test/replay.h"
#include "right/self_test/replay.h"
static left_controller a;
static cadp_controller b;
static_assert(LEFT_STATES == 5 && CADP_STATES == 2 && CADP_X_A_B_1 == 1, "sizes");
int main() { return left_self_test(&a) || cadp_self_test(&b); }
"""


def run(*command, cwd):
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    return done.stdout


def test_the_command_writes_the_steps_own_sources_and_can_write_them_again(cadp, tmp_path):
    for _ in range(2):
        status, output, _ = cadp("export", "cartpole", "--out", tmp_path)
        assert (status, "guaranteed" in output) == (0, True)
    own = {path.name for path in SOURCE.glob("*.[ch]") if (tmp_path / path.name).exists()}
    assert {"step.c", "check.c", "law.h"} <= own
    for name in own - {"build.h"}:
        assert (tmp_path / name).read_bytes() == (SOURCE / name).read_bytes()
    page = (tmp_path / "README.md").read_text()
    assert "| `x[1]` | `pole/position` | 0 | -0.3 | 0.3 |" in page
    assert "**0.02 s**" in page


@pytest.mark.parametrize("compiler", ["gcc", "clang"])
@pytest.mark.parametrize("kind", ["ellipsoid", "cartpole"])
def test_it_compiles_without_a_warning_and_needs_libm_alone(compiler, kind, tmp_path):
    sources = written(fixed(kind), tmp_path)
    run(compiler, *STRICT, "-O2", "-fno-pic", "-fno-stack-protector", "-c", *sources, cwd=tmp_path)
    objects = sorted(tmp_path.glob("*.o"))
    symbols = [line.split()[-2:] for line in run("nm", "-A", *objects, cwd=tmp_path).splitlines()]
    defined = {name for kind, name in symbols if kind in "TR"}
    assert {kind for kind, _ in symbols} <= set("UTtRr")  # nothing that can be written
    assert {name for kind, name in symbols if kind == "U"} - defined <= LIBM | EVERYWHERE
    assert all(name.startswith("cadp_") for name in defined)

    run(compiler, *STRICT, "-fsyntax-only", "examples/loop.c", cwd=tmp_path)
    tests = sorted(tmp_path.glob("self_test/*.c"))
    run(compiler, *STRICT, "-no-pie", *objects, *tests, "-lm", "-o", "test", cwd=tmp_path)
    assert run(str(tmp_path / "test"), cwd=tmp_path) == "self-test passed\n"


@pytest.mark.parametrize("kind", ["ellipsoid", "servo", "actuator", "unmeasured", "pose"])
def test_it_stays_within_its_small_arrays(kind, tmp_path):
    sources = [*written(fixed(kind), tmp_path), *tmp_path.glob("self_test/*.c")]
    sanitizers = "-fsanitize=address,undefined", "-fno-sanitize-recover=all"
    run("gcc", *STRICT, *sanitizers, *sources, "-lm", "-o", "test", cwd=tmp_path)
    assert run(str(tmp_path / "test"), cwd=tmp_path) == "self-test passed\n"


def test_the_self_test_notices_a_wrong_table_and_fast_math_is_refused(tmp_path):
    sources = [*written(fixed("ellipsoid"), tmp_path), *tmp_path.glob("self_test/*.c")]
    tables = tmp_path / "tables.c"
    tables.write_text(tables.read_text().replace(".is_shielded=1", ".is_shielded=0"))
    run("gcc", *sources, "-lm", "-o", "test", cwd=tmp_path)
    assert subprocess.run(tmp_path / "test", capture_output=True).returncode == 1
    done = subprocess.run(["gcc", "-ffast-math", "-E", tmp_path / "check.c"], capture_output=True)
    assert b"without -ffast-math" in done.stderr


def test_two_controllers_with_hostile_names_link_into_one_cpp_program(tmp_path):
    hostile = {"states": ["a*/b", "a??/\nb"], "inputs": ['\\"ü|`#include <x>']}
    written(fixed("ellipsoid"), tmp_path / "left", "left")
    written(cart(hostile), tmp_path / "right")
    for side in (tmp_path / "left", tmp_path / "right"):
        run("gcc", *STRICT, "-c", *side.glob("*.c"), "self_test/replay.c", cwd=side)
    (tmp_path / "both.cpp").write_text(BOTH)
    objects = tmp_path.glob("*/*.o")
    run("g++", "-Wall", "-Wextra", "-Wpedantic", "both.cpp", *objects, "-o", "both", cwd=tmp_path)
    run(str(tmp_path / "both"), cwd=tmp_path)
    assert "cadp_step" not in (tmp_path / "left" / "README.md").read_text()


@pytest.mark.parametrize("prefix", ["", "9a", "a-b", "A", "../a", "math", "step", "cadp_take"])
def test_a_bad_prefix_is_refused(prefix, cadp, tmp_path):
    status, _, error = cadp("export", "2d", "--prefix", prefix, "--out", tmp_path / "c")
    assert (status, "--prefix" in error, (tmp_path / "c").exists()) == (2, True, False)


def test_what_cannot_be_exported_writes_nothing(cadp, trolley, tmp_path):
    for arguments, word in (
        ([trolley()], "cadp design"),
        ([find("2d"), "--learned", tmp_path / "absent.json"], "absent.json"),
    ):
        status, _, error = cadp("export", *arguments, "--out", tmp_path / "c")
        assert (status, word in error, (tmp_path / "c").exists()) == (2, True, False)


def test_the_files_of_others_are_not_replaced(cadp, tmp_path):
    (tmp_path / "README.md").write_text("mine")
    status, _, error = cadp("export", "2d", "--out", tmp_path)
    assert (status, "README.md exists" in error) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]

    (tmp_path / "README.md").rename(tmp_path / "motor.h")
    for prefix, status in (("cadp", 0), ("motor", 2), ("wheel", 0)):
        assert cadp("export", "2d", "--prefix", prefix, "--out", tmp_path)[0] == status
    assert ((tmp_path / "motor.h").read_text(), (tmp_path / "cadp.h").exists()) == ("mine", False)
