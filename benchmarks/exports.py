"""The exported C on an emulated Cortex-M7, beside the code that TinyMPC and OSQP generate."""

import re
import shutil
from contextlib import closing
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from cadp_ros.config.scenario import Scenario
from cadp_ros.core.arrays import Array
from cadp_ros.offline.export.syntax import braced, number

from . import board, tasks
from .board import FIRMWARE, Board
from .contenders import HORIZON, ClippedLqr, Osqp, TinyMpc, quiet
from .exported import written
from .flight import Flight, Guarded
from .robot_peers import Model
from .tuning import tunings

RELEASE = "-DNDEBUG", "-w"
SMALL_BUDGET = 200_000


def _numbers(folder: Path, peer: ClippedLqr, *more: str, **tables: Array) -> list[str]:
    """Write a peer's numbers.h, and return the options that its sources need."""
    tables |= {"K": peer._K, "LEAST": peer._least, "MOST": peer._most}
    lines = [f"static const double {name}[] = {_list(table)};" for name, table in tables.items()]
    (folder / "numbers.h").write_text("\n".join([*lines, *more, ""]))
    m, n = peer._K.shape
    return [f"-I{folder}", f"-DSTATES={n}", f"-DINPUTS={m}", *RELEASE]


def _list(table: Array) -> str:
    return braced(map(number, table.ravel().tolist()))


def _at_zero(peer: Any, model: Model) -> Any:
    """The firmware moves the limits from there."""
    zero = np.zeros(len(model.A))
    peer._holds = {zero.tobytes(): np.zeros(model.B.shape[1])}
    peer.set_reference(zero)
    return peer


def _ours(scenario: Scenario, folder: Path) -> list[Path]:
    sources = [*written(scenario.settings, folder), FIRMWARE / "ours.c"]
    return board.compiled(sources, folder, "-std=c99", f"-I{folder}")


def _osqp(peer: Osqp, model: Model, folder: Path) -> list[Path]:
    """Only code for `matrices` adapts its step size, without which it takes far longer."""
    peer.program.codegen(str(folder), "matrices", extension_name=None, force_rewrite=True)
    n, m = model.B.shape
    entries = np.r_[np.tile(range(n), HORIZON + 1), np.tile(range(n, n + m), HORIZON)]
    options = _numbers(
        folder,
        peer,
        f"static const unsigned char ENTRY[] = {_list(entries[peer._limited])};",
        f"static double lower[] = {_list(peer._lower)}, upper[] = {_list(peer._upper)};",
        f"enum {{ FIRST_LIMIT = {peer._limit_rows.start} }};",
    )
    options += [f"-I{folder / 'inc' / part}" for part in ("public", "private")]
    sources = [*folder.glob("src/*.c"), folder / "workspace.c", FIRMWARE / "osqp.c"]
    return board.compiled(sources, folder, *options)


def _tiny(peer: TinyMpc, folder: Path) -> list[Path]:
    """Its `codegen` would also build a Python module, which downloads. And it prints each solve."""
    with quiet():
        peer._solver.codegen(f"{folder}/", False)
    shutil.copytree(str(files("tinympc.codegen") / "codegen_src"), folder, dirs_exist_ok=True)
    sources = [folder / "tinympc" / name for name in ("admm.cpp", "rho_benchmark.cpp")]
    for source in sources:
        source.write_text(re.sub(r"std::cout.*|#include <iostream>", "", source.read_text()))
    options = _numbers(folder, peer, SCALE=np.r_[peer._x_scale, peer._u_scale])
    options += [f"-I{folder}/include/Eigen", "-fno-exceptions", "-fno-rtti", "-DEIGEN_NO_IO"]
    sources += [folder / "src" / "tiny_data.cpp", FIRMWARE / "tiny.cpp"]
    return board.compiled(sources, folder, *options)


def _images(path: Path, scenario: Scenario, model: Model, cache: Path, scratch: Path) -> Any:
    with quiet():
        tuned = tunings(path, scenario, model, cache)
    thrifty = Scenario.from_file(path, {"safety.search_budget": SMALL_BUDGET}, {})
    lqr = ClippedLqr(scenario, model)
    osqp = _at_zero(Osqp(scenario, model, **tuned["OSQP"]), model)
    tiny = _at_zero(TinyMpc(scenario, model, **tuned["TinyMPC"]), model)
    builders = {
        "clipped LQR": lambda at: board.compiled([FIRMWARE / "lqr.c"], at, *_numbers(at, lqr)),
        "ours": lambda at: _ours(scenario, at),
        "ours, small budget": lambda at: _ours(thrifty, at),
        "TinyMPC": lambda at: _tiny(tiny, at),
        "OSQP": lambda at: _osqp(osqp, model, at),
    }
    for k, (name, build) in enumerate(builders.items()):
        (folder := scratch / f"{path.stem}-{k}").mkdir()
        linker = "arm-none-eabi-g++" if name == "TinyMPC" else "arm-none-eabi-gcc"
        yield name, board.served(build(folder), folder / "image", *model.B.shape, linker=linker)


def _row(image: Path, scenario: Scenario, model: Model, kind: type[Flight]) -> dict[str, Any]:
    n, m = model.B.shape
    with closing(Board(image, n, m, model.holds)) as target:
        flight = kind(scenario, model, target)
        for _ in range(tasks.round_of(scenario)):
            flight.step()
    flash, ram = board.weight(image)
    return {
        "flash, kB": round(flash / 1e3),
        "RAM with heap and stack, kB": round((ram + target.heap + target.stack) / 1e3),
        "mean, thousand instructions": f"{np.mean(target.instructions) / 1e3:.1f}",
        "median": f"{np.median(target.instructions) / 1e3:.1f}",
        "worst": round(max(target.instructions) / 1e3),
        "cost": None if kind is Guarded else f"{flight.cost:.4g}",
        "beyond a limit": flight.broken,
    }


def exports(cache: Path, only: str | None, scratch: Path) -> dict[str, Any]:
    if obstacle := board.obstacle():
        raise ImportError(obstacle)
    rows = {}
    for robot, path in tasks.robots(None, cache, only).items():
        scenario = Scenario.from_file(path, {}, {})
        model = Model.true(scenario)
        for name, image in _images(path, scenario, model, cache, scratch):
            rows[f"{robot}: {name}"] = _row(image, scenario, model, Flight)
            if name.startswith("ours"):
                rows[f"{robot}: {name}, proposals"] = _row(image, scenario, model, Guarded)
    return rows
