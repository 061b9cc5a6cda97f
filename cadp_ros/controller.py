"""The controller for Python programs."""

from copy import deepcopy
from pathlib import Path
from threading import Lock

from numpy.typing import ArrayLike

from .background.link import Background
from .config.settings import Settings
from .core.arrays import Array
from .core.control.regulator import Regulator
from .core.control.status import Status
from .core.safety.certificate import Certificate
from .core.solver.evaluation import evaluate


class Controller:
    """Turns each measured state into a safe command, and learns the LQR gain as it goes.

    Make one with `from_file`. Bad input raises `InputError`, a `ValueError`, and changes nothing.
    """

    def __init__(self, regulator: Regulator, *, background: bool = False) -> None:
        self._regulator, self._is_inline, self._lock = regulator, not background, Lock()
        if background:
            regulator.link = Background(regulator, solves=True)

    @classmethod
    def from_file(cls, path: str | Path, *, background: bool = False) -> "Controller":
        """Read the `cadp_controller` section of a ROS 2 parameter file.

        With `background`, learning runs in a child process, and `step` does nothing but the
        command. It is as safe, but two runs then differ in when a new gain arrives.
        """
        return cls(Settings.from_file(path).regulator(), background=background)

    def step(self, x: ArrayLike, *, proposal: ArrayLike | None = None) -> Array:
        """Return the command for the state x. Call it once each `sample_time`.

        With `proposal`, another controller's command, return the safe command nearest to that.
        Without `background`, learning runs inside this call, and some steps take milliseconds.
        """
        with self._lock:
            command = self._regulator.step(x, proposal)
            if self._is_inline and (request := self._regulator.maintain()):
                self._regulator.accept(evaluate(request))
        return command

    def __reduce__(self) -> tuple[type, tuple[Regulator]]:
        with self._lock:
            return Controller, (deepcopy(self._regulator),)

    def is_safe(self, x: ArrayLike) -> bool:
        """Say whether the guarantee would hold from x, were it the next sample. Nothing changes."""
        with self._lock:
            return self._regulator.is_safe(x)

    def skip(self) -> None:
        """Call in place of `step` for a sample that was lost, while the last command was held."""
        with self._lock:
            self._regulator.interrupt()

    def set_reference(self, x_ref: ArrayLike) -> None:
        """Steer to the equilibrium nearest to x_ref, or as far toward it as is safe."""
        with self._lock:
            self._regulator.set_reference(x_ref)

    def set_trajectory(self, times: ArrayLike, states: ArrayLike) -> None:
        """Follow a row of `states` for each of `times`, in seconds from the next sample.

        It is slowed or cut short where it would break a limit, and `status.trajectory` says so.
        The last state is held. With no points, the robot stops.
        """
        with self._lock:
            self._regulator.set_trajectory(times, states)

    @property
    def status(self) -> Status:
        """What the controller says of itself after the latest step."""
        with self._lock:
            return self._regulator.status

    @property
    def gain(self) -> Array:
        """The learned K of ``u = K x``, inputs by states, around the operating point."""
        with self._lock:
            return self._regulator.gain

    @property
    def certificate(self) -> Certificate:
        """The certificate in force."""
        with self._lock:
            return self._regulator.certificate
