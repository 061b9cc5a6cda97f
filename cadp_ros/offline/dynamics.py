"""A user's Python file with ``step(x, u, p)``. Only the design and the simulator ever run one."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import SourceFileLoader
from importlib.util import module_from_spec, spec_from_loader
from itertools import count
from math import isfinite
from pathlib import Path

import numpy as np

from ..config.settings import Settings
from ..core.arrays import Array
from ..errors import InputError

FEWEST_SUBSTEPS, MOST_SUBSTEPS = 4, 1024  # of the classical Runge-Kutta rule, in one sample
INTEGRATION_ERROR = 1e-6  # relative to the motion in one sample
NUDGE = 1e-4  # of a state, in its own units, to see whether it carries over
DERIVATIVE = (
    "warning: under design.dynamics no state carries over to the next sample. If its step returns "
    "dx/dt, set design.continuous: true"
)
_serial = count()


class UserDynamics:
    """Call it with x, u and p for the next state. `key` is the parameter that names the file."""

    def __init__(self, key: str, path: Path, sample_time: float, *, continuous: bool) -> None:
        self._key, self._path = key, path
        self._sample_time, self._continuous = sample_time, continuous
        self._substeps = 0
        if not path.is_file():
            raise InputError(
                f"{key} is {path}, which is no file; give a path relative to the parameter file"
            )
        loader = SourceFileLoader(f"cadp_user_dynamics_{next(_serial)}", str(path))
        spec = spec_from_loader(loader.name, loader)
        assert spec
        module = sys.modules[loader.name] = module_from_spec(spec)
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))  # for the modules beside it
        try:
            with _leaving_no_bytecode():
                loader.exec_module(module)
        except Exception as error:
            raise self._blamed(error) from None
        if not callable(getattr(module, "step", None)):
            raise InputError(f"{key}: {path} defines no step(x, u, p); add that function")
        self._step = module.step

    def __call__(self, x: Array, u: Array, p: Array) -> Array:
        if not self._continuous:
            return self._evaluate(x, u, p)
        self._substeps = self._substeps or self._enough_substeps(x, u, p)
        return self._integrate(x, u, p, self._substeps)

    def _enough_substeps(self, x: Array, u: Array, p: Array) -> int:
        """Double the substeps until that no longer matters, near the first point asked for."""
        x, substeps = x + 1e-3 * np.cos(np.arange(len(x))), FEWEST_SUBSTEPS
        with np.errstate(all="ignore"):
            while substeps <= MOST_SUBSTEPS:
                try:
                    coarse, fine = (self._integrate(x, u, p, k * substeps) for k in (1, 2))
                    if abs(coarse - fine).max() <= INTEGRATION_ERROR * abs(fine - x).max():
                        return substeps
                except InputError:  # a stiff model diverges on long steps
                    self._evaluate(x, u, p)
                substeps *= 2
        raise InputError(
            f"{self._key}: {self._path} is too stiff to integrate over one sample_time; let its "
            "step return the next state, and remove `continuous`"
        )

    def _integrate(self, x: Array, u: Array, p: Array, substeps: int) -> Array:
        h = self._sample_time / substeps
        for _ in range(substeps):
            k1 = self._evaluate(x, u, p)
            k2 = self._evaluate(x + h / 2 * k1, u, p)
            k3 = self._evaluate(x + h / 2 * k2, u, p)
            k4 = self._evaluate(x + h * k3, u, p)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        return x

    def _evaluate(self, x: Array, u: Array, p: Array) -> Array:
        try:  # it gets copies, which it may overwrite
            result = np.array(self._step(x.copy(), u.copy(), p.copy()), float).ravel()
        except Exception as error:
            raise self._blamed(error) from None
        if result.shape != x.shape or not all(map(isfinite, result.tolist())):
            raise InputError(
                f"{self._key}: step in {self._path} returned {result.tolist()} at "
                f"x = {x.tolist()}, u = {u.tolist()}; return {len(x)} finite numbers, one for each "
                "of the states"
            )
        return result

    def _blamed(self, error: Exception) -> InputError:
        if isinstance(error, ModuleNotFoundError):
            return InputError(
                f"{self._key}: {self._path} needs the module {error.name}; install it with pip"
            )
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f", line {f.lineno}" for f in frames if f.filename == str(self._path)]
        return InputError(
            f"{self._key}: {self._path}{''.join(lines[-1:])}: {type(error).__name__}: {error}; "
            "correct the file, or the number of states, inputs or parameters. Each of x, u and p "
            "is an array, even of one number"
        )


def looks_like_a_derivative(settings: Settings) -> bool:
    """A sampled state mostly stays as it is, while a state's rate is deaf to it or opposes it."""
    values, x, u = settings.values, settings.frame.state, settings.frame.input
    if not values["design.dynamics"] or "design.continuous" in settings.written:
        return False
    path, p = Path(values["design.dynamics"]), values["design.parameters"]
    step = UserDynamics("design.dynamics", path, settings.sample_time, continuous=False)
    after = np.array([step(x + nudge, u, p) for nudge in NUDGE * np.eye(len(x))])
    return bool((after.diagonal() <= step(x, u, p)).all())


@contextmanager
def _leaving_no_bytecode() -> Iterator[None]:
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = before
