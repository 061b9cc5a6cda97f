"""An export that is compiled for this machine, and the campaign against it."""

import ctypes
import subprocess
import tempfile
from collections import Counter
from dataclasses import replace
from multiprocessing import Pool
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from cadp_ros.config.settings import Settings
from cadp_ros.core.arrays import Array
from cadp_ros.offline.export.main import export

from .campaign import STEPS, Run
from .trials import make_trial

SAME = 1e-9
SIZE = '#include "cadp.h"\nconst int size = sizeof(cadp_controller);\n'


def written(settings: Settings, folder: Path, prefix: str = "cadp") -> list[Path]:
    """Export into the folder, and return the library's sources."""
    for name, text in export(settings, prefix).files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return sorted(folder.glob("*.c"))


def _doubles(x: Any) -> Any:
    return None if x is None else (ctypes.c_double * len(x))(*x)


class Exported:
    """Compiles the export in a folder, and calls it as a `Controller` is called."""

    def __init__(self, folder: Path, inputs: int) -> None:
        library = folder / "library.so"
        command = ["cc", "-std=c99", "-shared", "-fPIC", "-Wl,-Bsymbolic", "-o", library.name]
        sources = [path.name for path in folder.glob("*.c")]
        subprocess.run(
            [*command, *sources, "-xc", "-", "-lm"], input=SIZE, text=True, cwd=folder, check=True
        )
        self._library, self._u = ctypes.CDLL(str(library)), _doubles([0.0] * inputs)
        self._memory = _doubles([np.nan] * (ctypes.c_int.in_dll(self._library, "size").value // 8))
        self.doubts = 0
        self.init()

    def init(self) -> None:
        self._library.cadp_init(self._memory)

    def set_reference(self, x: Any) -> int:
        return int(self._library.cadp_set_reference(self._memory, _doubles(x)))

    def step(self, x: Any, proposal: Any = None) -> Array:
        self.doubts = self._library.cadp_step(
            self._memory, _doubles(x), _doubles(proposal), self._u
        )
        return np.array(self._u)


class ExportRun(Run):
    """The export drives the plant. Python's step runs beside it, and tells the adversary all."""

    def __init__(self, seed: int, region: str, folder: Path) -> None:
        rng = np.random.default_rng([8, region == "model", seed])
        trial = make_trial(rng, region)
        settings = Settings({**trial.settings.given, "learning.method": "none"})
        super().__init__(replace(trial, settings=settings), rng)
        written(settings, folder)
        self._exported, self._planner = Exported(folder, len(settings.inputs)), "prompt"

    def _ask_for(self, x: Array) -> None:
        super()._ask_for(x)
        self._exported.set_reference(x)

    def _command(self, x: Array, proposal: Array | None) -> Array:
        u, expected = self._exported.step(x, proposal), super()._command(x, proposal)
        is_same = abs(u - expected).max() <= SAME
        self.counts["differed"] |= not (
            is_same and self._exported.doubts == self.regulator.kernel.doubts
        )
        return u


def run_export(trial: tuple[int, str]) -> Counter[str]:
    with tempfile.TemporaryDirectory() as folder:
        run = ExportRun(*trial, Path(folder))
        for _ in range(STEPS):
            run.step()
        is_back = run.comes_back()
    failures = {key: run.counts[key] for key in ("broke a limit", "differed")}
    return Counter({"runs": 1, **failures, "stayed away": int(not is_back)})


def campaign(runs: int) -> dict[str, Any]:
    results = {}
    with Pool() as pool:
        for region in ("ellipsoid", "model"):
            total = Counter[str]()
            trials = pool.imap(run_export, [(seed, region) for seed in range(runs)])
            for counts in tqdm(trials, f"exports, {region}", runs, disable=None):
                total.update(counts)
            results[region] = dict(total)
    return results
