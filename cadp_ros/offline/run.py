"""The record of a simulated run, and what it shows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..config.limit_rows import INNER
from ..config.scenario import Scenario
from ..core.arrays import Array
from ..core.control.regulator import Regulator
from ..core.plant.lqr import improved_gain, riccati
from ..core.plant.pose import short_way
from .world import World

ROUNDING = 1e-9  # of a limit, by which it may be passed without counting as broken


class Milestone(NamedTuple):
    """What the controller held from a step on."""

    step: int
    gain: Array
    value: Array | None
    ellipsoid: Array  # P / level of the latest certificate


class Parts(NamedTuple):
    """The columns of the records from `World.advance`, after the step's number."""

    states: Array  # the true ones
    commands: Array
    measured: Array  # NaN where a state was lost
    references: Array
    proposals: Array  # NaN where the policy made none; without a policy, no columns

    @classmethod
    def of(cls, records: Array, scenario: Scenario) -> "Parts":
        n, m = len(scenario.settings.states), len(scenario.settings.inputs)
        return cls(*np.hsplit(records[:, 1:], np.cumsum([n, m, n, n])))


@dataclass(frozen=True)
class Run:
    scenario: Scenario
    records: Array  # a row from `World.advance` for each step
    milestones: list[Milestone]
    status: dict[str, Any]  # the controller's last word
    acted: Array  # for each step, whether the shield changed the command
    regulator: Regulator  # one with the final region

    @cached_property
    def parts(self) -> Parts:
        return Parts.of(self.records, self.scenario)

    @property
    def proposals(self) -> Array:
        return self.parts.proposals

    @property
    def proposed(self) -> Array:
        return np.isfinite(self.proposals).sum(axis=1) > 0

    @property
    def intervened(self) -> Array:
        """For each step, whether the plant got another command than the one proposed."""
        return self.proposed & (self.proposals != self.parts.commands).any(axis=1)

    @property
    def range_used(self) -> dict[str, float | None]:
        """For each state, its span as a share of that between its limits, if it has both."""
        settings = self.scenario.settings
        ranges = settings.frame.state_max - settings.frame.state_min
        spans = np.ptp(self.parts.states, axis=0)
        return {
            name: float(span / whole) if np.isfinite(whole) else None
            for name, span, whole in zip(settings.states, spans, ranges, strict=True)
        }

    @property
    def limits_in_use(self) -> Array:
        """For each step, the largest share of the way to a limit on a state, and on an input."""
        frame, shares = self.scenario.settings.frame, []
        for offsets, centre, low, high in (
            (frame.deviation(self.parts.states), frame.state, frame.state_min, frame.state_max),
            (self.parts.commands - frame.input, frame.input, frame.input_min, frame.input_max),
        ):
            shares.append((offsets / (np.where(offsets > 0, high, low) - centre)).max(axis=1))
        return np.column_stack(shares)

    @property
    def violations(self) -> int:
        """The number of steps at which a limit was broken."""
        settings = self.scenario.settings
        problem, frame = settings.problem, settings.frame
        x, u = frame.deviation(self.parts.states), self.parts.commands - frame.input
        before = problem.resting_input(frame.deviation(self.parts.measured[0]))
        remembered = problem.actuator.states(u - before) + np.resize(before, problem.actuator.size)
        long = np.hstack([problem.history.pad(x.T).T, remembered])
        used = long @ problem.limits.C.T + u @ problem.limits.D.T
        is_users = [not name.startswith(INNER) for name in problem.limits.names]
        return int((~(used[:, is_users] <= 1 + ROUNDING).all(axis=1)).sum())

    @property
    def errors(self) -> Array:
        """The states less their setpoints. That of a vehicle's heading is the short way round."""
        errors = self.parts.states - self.parts.references
        if pose := self.scenario.settings.pose:
            errors[:, pose.heading] = short_way(errors[:, pose.heading])
        return errors

    @property
    def cost(self) -> float:
        settings = self.scenario.settings
        x, u = self.errors, self.parts.commands - settings.frame.input
        return float((x @ settings.values["cost.Q"] * x).sum() + (u @ settings.problem.R * u).sum())

    @cached_property
    def optimum(self) -> tuple[Array, Array] | None:
        """The LQR gain and value matrix of the true plant at the end, where they exist."""
        problem = self.scenario.settings.problem
        truth = World(self.scenario).plant.linear(len(self.records) - 1)
        A, B = problem.lift(*problem.history.lift(*truth))
        try:
            P = riccati(A, B, problem.state_weight, problem.R)
        except np.linalg.LinAlgError:
            return None
        return improved_gain(A, B, problem.R, P), P

    def summary(self) -> dict[str, Any]:
        gain, optimum = self.milestones[-1].gain, self.optimum
        return {
            "steps": len(self.records),
            "violations": self.violations,
            "gain": gain.tolist(),
            "optimal_gain": optimum and optimum[0].tolist(),
            "gain_error": optimum and relative_error(gain, optimum[0]),
            "cost": self.cost,
            "region": self.scenario.settings.values["safety.region"],
            "shielded_steps": int(self.acted.sum()),
            "method": self.scenario.settings.values["learning.method"],
            "seed": self.scenario.values["seed"],
            **self._guarding(),
            **self.status,
        }

    def _guarding(self) -> dict[str, Any]:
        if not self.proposals.size:
            return {}
        return {
            "proposals": int(self.proposed.sum()),
            "interventions": int(self.intervened.sum()),
            "range_used": self.range_used,
        }


def relative_error(M: Array, truth: Array) -> float:
    return float(np.linalg.norm(M - truth, 2) / (np.linalg.norm(truth, 2) or 1.0))
