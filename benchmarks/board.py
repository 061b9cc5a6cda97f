"""Firmware for an emulated Cortex-M7: it is built, weighed, and run in closed loop."""

import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cadp_ros.core.arrays import Array

FIRMWARE = Path(__file__).parent / "firmware"
TOOLS = "arm-none-eabi-gcc", "arm-none-eabi-size", "qemu-system-arm"
TARGET = "-mcpu=cortex-m7", "-mthumb", "-mfpu=fpv5-d16", "-mfloat-abi=hard"
OPTIONS = "-O2", "-ffunction-sections", "-fdata-sections"
# All of it lies in the board's first 4 MB, which QEMU loads as RAM.
LINKING = (
    "--specs=rdimon.specs",
    "--specs=nano.specs",
    "-Wl,--gc-sections,--section-start=.vectors=0,--undefined=vectors,--defsym=stack_top=0x400000",
)
EMULATOR = (
    *("qemu-system-arm", "-M", "mps2-an500", "-icount", "shift=0", "-semihosting"),
    *("-display", "none", "-serial", "none", "-monitor", "none", "-nic", "none", "-kernel"),
)


def obstacle() -> str | None:
    missing = [tool for tool in TOOLS if not shutil.which(tool)]
    return f"{', '.join(missing)} is not installed" if missing else None


def compiled(sources: Sequence[Path], folder: Path, *options: str) -> list[Path]:
    """Return the object files, which it leaves in the folder."""
    folder.mkdir(exist_ok=True)
    command = ["arm-none-eabi-gcc", *TARGET, *OPTIONS, *options, "-c", *map(str, sources)]
    subprocess.run(command, cwd=folder, check=True)
    return [folder / f"{source.stem}.o" for source in sources]


def linked(objects: Sequence[Path], image: Path, *, linker: str = "arm-none-eabi-gcc") -> Path:
    start = compiled([FIRMWARE / "start.c"], image.parent)
    subprocess.run([linker, *TARGET, *LINKING, *start, *objects, "-lm", "-o", image], check=True)
    return image


def served(objects: Sequence[Path], image: Path, n: int, m: int, **linking: str) -> Path:
    """Link a controller with the loop that `Board` talks to."""
    loop = compiled([FIRMWARE / "serve.c"], image.parent, f"-DSTATES={n}", f"-DINPUTS={m}")
    return linked([*loop, *objects], image, **linking)


def weight(image: Path) -> Array:
    """Return the bytes of flash, and of static RAM."""
    table = subprocess.check_output(["arm-none-eabi-size", image], text=True)
    text, data, bss = map(int, table.splitlines()[1].split()[:3])
    return np.array([text + data, data + bss])


class Board:
    """A controller that runs in the emulator. `close` ends that."""

    def __init__(self, image: Path, n: int, m: int, holds: dict[bytes, Array] | None = None):
        pipe = subprocess.PIPE
        self._process = subprocess.Popen([*EMULATOR, image], stdin=pipe, stdout=pipe, stderr=pipe)
        self._holds, self._m = holds, m
        self._goal, self._is_new = np.zeros(n + m), False
        self.instructions: list[float] = []
        self.doubts = self.stack = self.heap = 0

    def set_reference(self, x_ref: Array) -> None:
        hold = self._holds[x_ref.tobytes()] if self._holds else np.zeros(self._m)
        self._goal, self._is_new = np.concatenate([x_ref, hold]), True

    def step(self, x: Array, *, proposal: Array | None = None) -> Array:
        process, m = self._process, self._m
        assert process.stdin and process.stdout
        flags, self._is_new = [self._is_new, proposal is not None], False
        proposed = np.zeros(m) if proposal is None else proposal
        process.stdin.write(np.concatenate([flags, self._goal, x, proposed]).tobytes())
        process.stdin.flush()
        answer = np.frombuffer(process.stdout.read(8 * (m + 4)))
        self.doubts, instructions, self.stack, self.heap = map(int, answer[m:])
        self.instructions.append(instructions)
        return answer[:m].copy()

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()
