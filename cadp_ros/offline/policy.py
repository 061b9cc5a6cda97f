"""The other controller of a simulation, whose commands are proposed to the guard."""

import numpy as np

from ..config.scenario import Scenario
from ..core.arrays import Array
from ..core.plant.lqr import optimal_gain
from ..errors import InputError

SEED_STREAM = 5  # after those of `World`


def phases(scenario: Scenario) -> list[tuple[str, int, int]]:
    """Return each policy with its first step and the step after its last."""
    values = scenario.values
    shares = np.cumsum([0, *values["policy.shares"]])
    edges = np.round(values["steps"] * shares / shares[-1]).astype(int).tolist()
    return list(zip(values["policy.kinds"], edges[:-1], edges[1:], strict=True))


class Policy:
    """Takes the scenario's policies in turn, and stays with the last."""

    def __init__(self, scenario: Scenario, A: Array, B: Array) -> None:
        """A and B are the true plant's, whose LQR is the gentle policy."""
        values, problem = scenario.values, scenario.settings.problem
        self._frame, self._phases = scenario.settings.frame, phases(scenario)
        self._longest_hold = values["policy.hold"]
        self._rng = np.random.default_rng([values["seed"], SEED_STREAM])
        self._drawn, self._redraw_at = self._frame.input, 0
        if "gentle" in values["policy.kinds"]:
            K = None
            if not problem.history.depth:
                K = optimal_gain(*problem.lift(A, B), problem.state_weight, problem.R)
            if K is None:
                raise InputError(
                    "policy.kinds has gentle, which needs a stabilisable plant whose states are "
                    "all measured; remove it"
                )
            self._K = K
            self._problem, self._actuator = problem, problem.actuator
            self._in_actuator = np.zeros(problem.actuator.size)

    def propose(self, step: int, measured: Array, reference: Array) -> Array | None:
        kind = next(kind for kind, start, _ in reversed(self._phases) if step >= start)
        if kind == "gentle":
            return self._gentle(measured, reference)
        return None if kind == "silent" else self._random(step, extreme=kind == "extreme")

    def _gentle(self, measured: Array, reference: Array) -> Array:
        frame = self._frame
        error = frame.error(frame.deviation(measured), frame.deviation(reference))
        error = frame.in_own_axes(measured, error)
        holding = self._problem.resting_input(self._frame.deviation(reference))
        remembered = self._in_actuator - np.resize(holding, self._actuator.size)
        u = holding + self._K @ np.concatenate([error, remembered])
        self._in_actuator = self._actuator.advance(self._in_actuator, u)[0]
        return self._frame.input + u

    def _random(self, step: int, *, extreme: bool) -> Array:
        if step >= self._redraw_at:
            low, high = self._frame.input_min, self._frame.input_max
            self._drawn = self._rng.uniform(low, high)
            if extreme:
                self._drawn = np.where(self._drawn < (low + high) / 2, low, high)
            self._redraw_at = step + self._rng.integers(1, self._longest_hold, endpoint=True)
        return self._drawn
