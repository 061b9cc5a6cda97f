"""The real-time step is compiled when it must be, fails clearly, and is watched by sanitizers."""

import ctypes
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from build_support import compiler, requirements, sanitized, step

ANSWER = '#include "part.h"\nint answer(void) { return ANSWER; }\n'
FAULTS = """
double read_at(const double *x, int i);
int add(int a, int b);
int whole(double x);
double read_at(const double *x, int i) { return x[i]; }
int add(int a, int b) { return a + b; }
int whole(double x) { return (int)x; }
"""
CALLER = """
import os, sys, cffi, numpy
ffi = cffi.FFI()
ffi.cdef("double read_at(const double *x, int i); int add(int a, int b); int whole(double x);")
c = ffi.dlopen(os.environ["CADP_STEP_LIBRARY"])
array, own = ffi.from_buffer("double[]", numpy.zeros(3)), ffi.new("double[3]")
eval(sys.argv[1])
"""


@pytest.fixture
def library(tmp_path: Path) -> Path:
    """Where a library goes, in a folder that holds its sources."""
    if not compiler.find():
        pytest.skip("no C compiler")
    folder = tmp_path / "a step"
    folder.mkdir()
    (folder / "part.h").write_text("#define ANSWER 1\nint answer(void);\n")
    (folder / "part.c").write_text(ANSWER)
    return folder / "libpart.so"


def test_a_library_is_stale_once_any_source_changes(library: Path) -> None:
    source = library.parent
    assert not step.is_fresh(library, source)
    step.build(library, source, strict=True)
    for name in ("part.c", "part.h", "new.c"):
        assert step.is_fresh(library, source)
        with (source / name).open("a") as file:
            file.write("extern int more;\n")
        assert not step.is_fresh(library, source)
        step.build(library, source)
    (source / "new.c").unlink()
    assert not step.is_fresh(library, source)


def test_a_loaded_library_is_replaced_and_not_overwritten(library: Path, tmp_path: Path) -> None:
    step.build(library, library.parent)
    loaded = ctypes.CDLL(str(library))
    (library.parent / "part.h").write_text("#define ANSWER 2\nint answer(void);\n")
    step.build(library, library.parent)
    assert loaded.answer() == 1
    assert ctypes.CDLL(shutil.copy(library, str(tmp_path))).answer() == 2


def test_a_rebuild_compiles_what_changed_and_no_more(
    library: Path, tmp_path: Path, capsys: pytest.CaptureFixture[str]
) -> None:
    source = library.parent

    def compiles_part() -> bool:
        step.build(library, source, cache=tmp_path / "objects")
        return "idle" in capsys.readouterr().err

    (source / "part.c").write_text(ANSWER.replace("return", "int idle; return"))
    assert compiles_part()
    (source / "other.c").write_text("int other = 3;\n")
    assert not compiles_part()
    (source / "part.h").write_text("#define ANSWER 2\nint answer(void);\n")
    assert compiles_part()
    loaded = ctypes.CDLL(str(library))
    assert (loaded.answer(), ctypes.c_int.in_dll(loaded, "other").value) == (2, 3)


def test_a_warning_fails_only_a_strict_build(
    library: Path, capsys: pytest.CaptureFixture[str]
) -> None:
    (library.parent / "part.c").write_text(ANSWER.replace("return", "int idle; return"))
    with pytest.raises(step.BuildError, match="idle"):
        step.build(library, library.parent, strict=True)
    step.build(library, library.parent)
    assert "idle" in capsys.readouterr().err


@pytest.mark.parametrize("text", ["return nowhere;", "return nowhere();"])
def test_a_failed_build_says_why_and_leaves_the_last_library(library: Path, text: str) -> None:
    step.build(library, library.parent)
    before = library.read_bytes()
    (library.parent / "part.c").write_text(ANSWER.replace("return ANSWER;", text))
    with pytest.raises(step.BuildError, match=r"(?s)did not compile.*nowhere"):
        step.build(library, library.parent)
    assert library.read_bytes() == before
    assert not list(library.parent.glob(".*"))


def test_the_users_flags_cannot_bring_fast_math(
    library: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setenv("CFLAGS", "-ffast-math")
    (library.parent / "part.c").write_text(f"#ifdef __FAST_MATH__\n#error\n#endif\n{ANSWER}")
    step.build(library, library.parent)


def test_zig_is_required_only_where_no_compiler_works(
    monkeypatch: pytest.MonkeyPatch, tmp_path: Path
) -> None:
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert requirements.missing_compiler() == [requirements.ZIG]
    for status, wanted in ((1, [requirements.ZIG]), (0, [])):
        (tmp_path / "gcc").write_text(f"#!/bin/sh\nexit {status}\n")
        (tmp_path / "gcc").chmod(0o755)
        assert requirements.missing_compiler() == wanted


def test_without_any_compiler_the_error_names_the_cure(
    library: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setattr(compiler, "find", lambda: None)
    with pytest.raises(step.BuildError, match="pip install ziglang"):
        step.build(library, library.parent)


@pytest.mark.parametrize(
    ("call", "report"),
    [
        ("c.read_at(array, 2), c.read_at(own, 2), c.add(1, 2), c.whole(1.5)", ""),
        ("c.read_at(array, 3)", "heap-buffer-overflow"),
        ("c.read_at(own, 3)", "heap-buffer-overflow"),
        ("c.add(2**31 - 1, 1)", "signed integer overflow"),
        ("c.whole(1e300)", "outside the range"),
    ],
)
def test_the_sanitizers_end_python_at_a_fault(library: Path, call: str, report: str) -> None:
    try:
        variables = sanitized.environment(library)
    except step.BuildError as error:
        if os.environ.get("CI"):
            raise
        pytest.skip(str(error))
    (library.parent / "faults.c").write_text(FAULTS)
    step.build(library, library.parent, sanitize=True)
    assert not step.is_fresh(library, library.parent)
    command = [sys.executable, "-c", CALLER, call]
    done = subprocess.run(
        command, env=variables, cwd=library.parent, capture_output=True, text=True
    )
    assert bool(done.returncode) == bool(report), done.stderr
    assert report in done.stderr
