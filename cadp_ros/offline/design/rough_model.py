"""The user's rough model, from matrices or from dynamics, as linear models in scaled units."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from ...config.plan_keys import nonlinear_source
from ...config.settings import Settings
from ...core.arrays import Array
from ...core.design.controllability import uncontrollable_directions
from ...core.design.enclosure import enclose
from ...core.design.hunt import Corner
from ...core.design.inner_limits import inner_limits
from ...core.design.linearisation import (
    Dynamics,
    Linearisation,
    holding_input,
    linearise,
    parameter_corners,
    parameter_samples,
)
from ...core.design.synthesis import nominal_ellipsoid, sampled
from ...core.plant.plant_set import PlantSet
from ...errors import InputError, NoCertificateError
from ..dynamics import UserDynamics
from .changes import NOISES, Changes, revised
from .refusal import DriftError, require_holding, unsteerable
from .urdf_model import UrdfModel
from .vehicle import arc_error, require_plain_columns, require_symmetry, with_plain_columns

TOLERANCES = ("design.A_tolerance", "model.B_tolerance", "design.parameter_tolerance")
AT_REST = 0.02  # an operating point may drift by this much of a state's range in a second


class RoughModel:
    """`settings` is the file after `changes`, which fill in what the model implies.

    `units` has those of the states, and then those of the inputs.
    """

    def __init__(self, settings: Settings) -> None:
        values = settings.values
        self.noise_keys = [key for key in NOISES if values[key].any()]  # `changes` may add one
        self.dynamics: Dynamics | None = None
        self._source = nonlinear_source(values)
        if self._source:
            self.changes = self._from_dynamics(settings)
        elif values["design.A"] is not None:
            self.changes = sample_model(settings)
        else:
            raise InputError(
                "design.A is missing; add a rough model or design.dynamics, or pass a recording "
                "with --log"
            )
        self._adopt(revised(settings, self.changes))
        if self.problem.pose:
            self._complete_vehicle()
        self._require_controllable()

    def _adopt(self, settings: Settings) -> None:
        self.settings, problem = settings, settings.problem
        A = self._nominal.A if self.dynamics else settings.values["design.A"]
        A = with_plain_columns(problem, problem.history.lift(A, settings.values["model.B"])[0])
        guess = nominal_ellipsoid(problem, A, problem.B, settings.values["initial.K"])
        self.scaling = settings.frame.scaling(
            problem, guess.extent if guess else np.ones(problem.size)
        )
        self.problem = self.scaling.problem(problem)
        self.A, self.B = self.scaling.dynamics(A), self.problem.B
        self.units = np.concatenate([self.scaling.state[: problem.n], self.scaling.input])

    def _complete_vehicle(self) -> None:
        """Test its symmetry, and limit each state that the error of turning grows with."""
        doubt = 0 * self.A if self.dynamics else self._A_tolerance
        sizes = inner_limits(self.problem, self.A, self.B, doubt) * self.units[: len(self.A)]
        if np.isfinite(sizes).any():
            self.changes["safety.inner_limits"] = sizes
            self._adopt(revised(self.settings, self.changes))
        if self.dynamics:
            count = self.parameter_count
            require_symmetry(self.settings, self.problem, self.black_box, count, self.units)
            return
        values = self.settings.values
        require_plain_columns(self.settings, values["design.A"])
        if "design.continuous" in self.changes:
            plants = PlantSet.from_tolerances(self.A, doubt, self.B, values["model.B_tolerance"])
            arcs = arc_error(self.problem, plants) * self.units[: len(self.A)]
            self.changes["noise.disturbance"] = values["noise.disturbance"] + arcs
            self._adopt(revised(self.settings, self.changes))

    @property
    def _A_tolerance(self) -> Array:
        tolerance = self.problem.history.pad(self.settings.values["design.A_tolerance"]).copy()
        tolerance[:, self.problem.pose.entries if self.problem.pose else []] = 0
        return self.scaling.dynamics(tolerance)

    @property
    def tolerance_keys(self) -> list[str]:
        keys = TOLERANCES[1:] if self.dynamics else TOLERANCES[:2]
        return [key for key in keys if np.any(self.settings.values[key])]

    def enclose(
        self, scales: dict[str, float], K: Array, score: Callable[[PlantSet], float], thorough: bool
    ) -> PlantSet:
        """Return a set that holds the model, with the tolerances named in `scales` shrunk."""
        values = self.settings.values
        on_A, on_B, on_p = (scales.get(key, 1) for key in TOLERANCES)
        on_B *= values["model.B_tolerance"]
        if not self.dynamics:
            history, n = self.problem.history, len(self.settings.states)
            return history.plants_within(self.A[:n], on_A * self._A_tolerance[:n], self.B[:n], on_B)

        def finished(plants: PlantSet) -> PlantSet:
            return plants.shrunk(on_p).with_B_tolerance(on_B)

        def judge(plants: PlantSet) -> float:
            return score(finished(plants))

        return finished(enclose(self.problem, self.linearisations, K, judge, thorough=thorough))

    @cached_property
    def linearisations(self) -> list[Linearisation]:
        """One at each corner of the parameters, and at some points between."""
        return [self._corner(p).linear for p in parameter_samples(*self._parameters)]

    @cached_property
    def corners(self) -> list[Corner]:
        return [self._corner(p) for p in parameter_corners(*self._parameters)]

    def _corner(self, p: Array) -> Corner:
        zeros = np.zeros(self.problem.n), np.zeros(self.problem.m)
        linear = linearise(self._step, *zeros, p, np.ones(len(self.units)))
        linear = replace(linear, A=with_plain_columns(self.problem, linear.A))
        return Corner(partial(self._tried, p=p), linear)

    def _step(self, x: Array, u: Array, p: Array) -> Array:
        """An angle goes on past half a turn."""
        assert self.dynamics
        frame, state_unit = self.settings.frame, self.units[: len(x)]
        before = frame.state + x * state_unit
        after = self.dynamics(before, frame.input + u * self.scaling.input, p)
        return x + frame.deviation(frame.state + (after - before)) / state_unit

    def _tried(self, x: Array, u: Array, p: Array) -> Array:
        """The limits may allow states that no robot can be in."""
        try:
            with np.errstate(all="ignore"):
                return self._step(x, u, p)
        except InputError:
            return np.full(len(x), np.nan)

    def black_box(self, z: Array, shares: Array) -> Array:
        """Return the next state from ``[x; u]``, with the parameters off by these shares."""
        (p, tolerance), n = self._parameters, self.problem.n
        return self._tried(z[:n], z[n:], p + shares * np.abs(p) * tolerance)

    @property
    def parameter_count(self) -> int:
        return len(self._parameters[0])

    def _load(self, settings: Settings) -> tuple[Dynamics, tuple[Array, Array]]:
        """Return the nonlinear model, with its parameters and their tolerance."""
        values = settings.values
        if values["design.urdf"]:
            model = UrdfModel(settings)
            return model.arm, (np.ones(len(model.tolerance)), model.tolerance)
        dynamics = UserDynamics(
            "design.dynamics",
            Path(values["design.dynamics"]),
            settings.sample_time,
            continuous=values["design.continuous"],
        )
        return dynamics, (values["design.parameters"], values["design.parameter_tolerance"])

    def _from_dynamics(self, settings: Settings) -> Changes:
        dynamics, self._parameters = self._load(settings)
        self.dynamics, frame, p = dynamics, settings.frame, self._parameters[0]
        rough = frame.scaling(settings.problem, np.ones(settings.problem.size))
        units = np.concatenate([rough.state[: len(frame.state)], rough.input])

        def unwrapped(x: Array, u: Array, p: Array) -> Array:
            return frame.state + frame.deviation(dynamics(x, u, p))

        u = holding_input(unwrapped, frame.state, frame.input, p, units)
        u = np.where(np.abs(u) > 1e-9 * rough.input, u, 0.0)
        self._nominal = nominal = linearise(unwrapped, frame.state, u, p, units)
        drift = np.abs(nominal.offset) / units[: len(frame.state)] / settings.sample_time
        if drift.max() > AT_REST:
            k = int(drift.argmax())
            raise DriftError(
                f"no input holds {self._source} at operating_point.state: {settings.states[k]} "
                f"moves by {nominal.offset[k]:.3g} in a step. Give an equilibrium there"
                + "; if step returns a derivative, set design.continuous"
                * (self._source == "design.dynamics" and not settings.values["design.continuous"]),
                drift > AT_REST,
            )
        require_holding(settings, u)
        if not nominal.B.any():
            raise NoCertificateError(
                "no input moves design.dynamics at the operating point; check that step uses u, "
                "and leave any dead zone out of it: declare that as noise.input"
            )
        return {"model.B": nominal.B, "operating_point.input": u}

    def _require_controllable(self) -> None:
        directions = uncontrollable_directions(self.A, self.B)
        if not len(directions):
            return
        involved = (directions > 0.3 * directions.max(axis=1, keepdims=True)).any(axis=0)
        raise unsteerable(self.settings, involved, self._source or "design.A and model.B")


def sample_model(settings: Settings) -> Changes:
    """Return the keys that turn a continuous-time file into a sampled one."""
    values, frame = settings.values, settings.frame
    if not values["design.continuous"] or values["design.dynamics"]:
        return {}
    if values["design.A"] is None:
        raise InputError("design.continuous needs design.A, to sample model.B; add it")
    with np.errstate(all="ignore"):
        model = sampled(
            values["design.A"],
            values["model.B"],
            values["design.A_tolerance"],
            settings.sample_time,
        )
    if not all((np.abs(M) < 1e30).all() for M in model):
        raise InputError("design.A is far too fast for sample_time; check the units of both")
    A, B, A_error, B_error = model
    changes = {
        "design.continuous": False,
        "design.A": A,
        "design.A_tolerance": A_error,
        "model.B": B,
    }
    if B_error.any():  # an error in A reaches the sampled B too, and acts as a disturbance
        largest = np.maximum(frame.input_max - frame.input, frame.input - frame.input_min)
        spill = B_error @ (largest + values["noise.input"]) * (1 + values["model.B_tolerance"])
        changes["noise.disturbance"] = values["noise.disturbance"] + spill
    return changes
