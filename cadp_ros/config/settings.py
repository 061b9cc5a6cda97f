"""The controller's parameters, checked and turned into the core's objects."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core.control.computed_torque import ComputedTorque
from ..core.control.regulator import Regulator
from ..core.learning.method import LearningOptions
from ..core.plant.frame import Frame
from ..core.plant.problem import Problem
from ..core.safety.certificate import Certificate, largest_certificate
from ..core.safety.tube import NoTubeError
from ..core.solver.request import MOST_LIMITS
from ..core.solver.sdp import SdpOptions
from ..errors import InputError
from . import guarding
from .arm_keys import stored_cancellation, virtual
from .cross_checks import cross_check
from .files import ParameterFile, blaming
from .joints import velocities
from .kinds import BadValueError, numbers
from .limit_rows import limit_rows
from .parameters import CONTROLLER, LONG, SERVER, SIMULATOR, STACKED
from .plan_keys import NO_DESIGN, NotDesignedError, nonlinear_source, plant_set, stored_box
from .pose_keys import in_the_same_axes, pose_of
from .servo_keys import has_servos, servos_of
from .sizes import read_sizes
from .state_names import is_heading
from .urdf_keys import urdf_defaults

TICK = 0.01  # seconds; see `Problem.tempo`


class Settings:
    """`values` holds each parameter by name, with its default filled in.

    `given` holds the keys before they were read, `frame` and `problem` the plant in the user's
    units, and `first` the first certificate. With `draft`, as before a design, there is none.
    """

    def __init__(self, given: Mapping[str, Any], *, draft: bool = False) -> None:
        self.from_urdf = urdf_defaults(given, draft=draft)
        self.written = set(given)  # the keys that the user gave
        self.given = given = {**given, **self.from_urdf}
        self.sizes, actuator, history = read_sizes(given)
        self.values = values = _read(given, self.sizes, draft=draft)
        self.states: list[str] = values["states"]
        self.inputs: list[str] = values["inputs"]
        self.sample_time: float = values["sample_time"]
        self.servos = servos = servos_of(values, given)
        _stand_in_for_design(values, given, draft=draft)
        _fill_defaults(values, self.sizes[LONG])
        cross_check(values, self.sizes[LONG])
        guarding.complete(values)
        self.pose = pose = pose_of(values, given)
        n = len(self.states)
        sensor, disturbance = values["noise.measurement"], values["noise.disturbance"]
        if pose:  # they are declared in the world's axes, and must hold in the vehicle's
            sensor, disturbance = pose.in_any_axes(sensor), pose.in_any_axes(disturbance)
        margin = values["safety.margin"]
        self.box = None if draft else stored_box(values)
        is_enclosed = self.box or servos or values["safety.confidence"] is not None
        self.problem = Problem(
            B=history.lift(np.zeros((n, 0)), values["model.B"])[1],
            Q=history.pad(history.pad(values["cost.Q"]).T),
            R=values["cost.R"],
            limits=limit_rows(values, actuator, history),
            measurement=history.spread(sensor, values["noise.input"]),
            disturbance=history.pad(disturbance),
            load=values["noise.input"],
            unmodelled=history.pad(values["model.residual"]),
            margin=np.concatenate([history.pad(margin[:n]), margin[n:]]),
            plants=plant_set(values, history, draft=draft),
            rough_A=values["safety.rough_A"],
            B_tolerance=values["model.B_tolerance"],
            actuator=actuator,
            history=history,
            holding=servos.holding if servos and servos.takes_positions else None,
            pose=pose,
            is_simulated=bool(nonlinear_source(values) and not is_enclosed),
            tempo=max(round(TICK / values["sample_time"]), 1),
        )
        if len(self.problem.limits.C) > MOST_LIMITS:
            raise InputError(
                f"limits.C makes more than {MOST_LIMITS} limits; remove redundant rows"
            )
        rate, fallback = values["limits.input_rate"], values["command.fallback"]
        self.frame = Frame(
            values["operating_point.state"],
            values["operating_point.input"],
            values["limits.state_min"],
            values["limits.state_max"],
            values["limits.input_min"],
            values["limits.input_max"],
            input_rate=np.full(len(self.inputs), np.inf) if rate is None else rate,
            angles=np.array([self.states.index(name) for name in values["state.angles"]], int),
            sample_time=self.sample_time,
            names=tuple(self.states),
            fallback=values["operating_point.input"] if fallback is None else fallback,
            give_up_after=values["safety.give_up_after"],
            velocities=in_the_same_axes(pose, velocities(self.states, values["state.fields"])),
            rates=tuple(self.states.index(name) for name in values["state.rates"]),
            held=tuple(servos.positions.tolist()) if servos and fallback is None else (),
            starts_held=values["reference.start"] == "hold",
            is_uniform=bool(servos),
            budget=values["safety.search_budget"],
            pose=pose,
        )
        self._cancellation = None if draft else stored_cancellation(values)
        self._loop_frame, self._loop_problem = self.frame, self.problem
        if self.box and not self.box.has_room(self.problem):
            raise NotDesignedError(
                "noise.input is beyond the inputs that the design allowed for; run `cadp design` "
                "again"
            )
        if self.box:
            self._loop_problem = self.box.confining(self.problem)
        if self._cancellation:  # an arm's loop has a virtual input
            self._loop_frame, self._loop_problem = virtual(
                values, self._cancellation, self.frame, self.problem
            )
        if not draft:
            self.first = _first_certificate(values, self._loop_problem)

    @classmethod
    def from_file(cls, path: str | Path, *, draft: bool = False, **changes: Any) -> "Settings":
        """Read a file. `changes` override its keys."""
        file = ParameterFile(path)
        keys = controller_keys(file)
        with blaming(file.path):
            return cls(keys | changes, draft=draft)

    @property
    def input_labels(self) -> list[str]:
        """The inputs' names beside the states'. A servo's command has the name of its reading."""
        return [name + "_command" * (name in self.states) for name in self.inputs]

    @property
    def long_names(self) -> list[str]:
        """The names of the stacked states and the remembered commands."""
        actuator, history = self.problem.actuator, self.problem.history
        past = [f"{name}[-{k + 1}]" for k in range(history.past_states) for name in self.states]
        past += [f"{u}[acted -{k + 1}]" for k in range(history.past_inputs) for u in self.inputs]
        marks = [f"[-{k + 1}]" for k in range(actuator.remembered)] + ["[lag]"] * bool(actuator.lag)
        return self.states + past + [name + mark for mark in marks for name in self.inputs]

    @property
    def options(self) -> LearningOptions:
        keys = {k.split(".")[1]: v for k, v in self.values.items() if k.startswith("learning.")}
        sdp = {k: keys.pop(k) for k in ("contraction", "alpha_min", "alpha_max", "level_weight")}
        return LearningOptions(sdp=SdpOptions(**sdp), **keys)

    def regulator(self) -> Regulator:
        region, coverage = self.values["safety.region"], self.values["safety.coverage"]
        try:
            if cancellation := self._cancellation:
                return ComputedTorque(
                    cancellation,
                    self.frame,
                    self._loop_frame,
                    self._loop_problem,
                    self.first,
                    self.options,
                    coverage,
                )
            return Regulator(
                self.frame, self._loop_problem, self.first, self.options, region, coverage
            )
        except NoTubeError:
            raise NotDesignedError(
                "under initial.K no plan can be verified for the plants in safety.*; run "
                "`cadp design` again"
            ) from None


def controller_keys(file: ParameterFile) -> dict[str, Any]:
    keys = file.keys(CONTROLLER)
    if "states" not in keys and not file.has_section(CONTROLLER):
        raise file.missing_section(CONTROLLER.node)
    for table in (SERVER, SIMULATOR):
        file.keys(table)  # a misspelt key is an error in any section of ours
    return keys


def _read(given: Mapping[str, Any], sizes: dict[str, int], *, draft: bool) -> dict[str, Any]:
    given = dict(given)
    n, m, size = sizes[STACKED], sizes["inputs"], sizes[LONG]
    if draft:  # the design replaces these
        for key in ("initial.P", "initial.level", "initial.contraction"):
            given.pop(key, None)
    try:
        lacks_columns = size > n and numbers(given.get("initial.K", "")).size == m * n
    except BadValueError:
        lacks_columns = False  # the declaration has the better message
    if lacks_columns and not draft:
        raise InputError(
            f"initial.K has {n} columns, but model.input_delay, model.input_lag or "
            f"limits.input_rate lengthens the state to {size}; `cadp design` certifies this gain"
        )
    if lacks_columns:
        K = CONTROLLER["initial.K"].read(given, {**sizes, LONG: n})
        given["initial.K"] = np.pad(K, ((0, 0), (0, size - n))).tolist()
    return {name: parameter.read(given, sizes) for name, parameter in CONTROLLER.items()}


def _stand_in_for_design(values: dict[str, Any], given: Mapping[str, Any], *, draft: bool) -> None:
    """Check the rough model, and fill in what only the design can derive from a nonlinear one."""
    if values["design.dynamics"] and values["design.A"] is not None:
        raise InputError("design.dynamics and design.A are both given; keep one rough model")
    p, tolerance = values["design.parameters"], values["design.parameter_tolerance"]
    values["design.parameters"] = p = np.zeros(0) if p is None else p
    misfits = len(tolerance) not in (1, len(p)) or (tolerance.any() and not len(p))
    if misfits and not values["design.urdf"]:
        raise InputError(
            f"design.parameter_tolerance does not fit the {len(p)} design.parameters; give the "
            "parameters, and one tolerance for all or one for each"
        )
    if values["model.B"] is None and not nonlinear_source(values):
        raise InputError("model.B is missing; add it, or give design.dynamics or design.urdf")
    if values["design.dynamics"] and not draft and not {"model.B", "initial.P"} <= given.keys():
        raise NotDesignedError(NO_DESIGN)
    if values["model.B"] is None:
        values["model.B"] = np.ones((len(values["states"]), len(values["inputs"])))
    low, high = values["limits.input_min"], values["limits.input_max"]
    if nonlinear_source(values) and "operating_point.input" not in given and low is not None:
        values["operating_point.input"] = np.where((low < 0) & (high > 0), 0, (low + high) / 2)


def _fill_defaults(values: dict[str, Any], size: int) -> None:
    def default(key: str, value: Any) -> None:
        if values[key] is None:
            values[key] = value

    default("limits.state_min", -values["limits.state_max"])
    default("limits.input_min", -values["limits.input_max"])
    u0, states = values["operating_point.input"], values["states"]
    room = np.minimum(values["limits.input_max"] - u0, u0 - values["limits.input_min"])
    # A servo would pass it on as jitter, and its moves show all that there is to learn.
    default("learning.exploration", 0.02 * room * (not has_servos(values)))
    default("learning.window", max(8, size * (size + 1)))
    default("state.fields", states)
    default("command.fields", values["inputs"])
    limits = values["limits.state_min"], values["limits.state_max"]
    # The fields may be too few or too many, which `cross_check` reports.
    described = zip(states, values["state.fields"], *limits, strict=False)
    default("state.angles", [name for name, *traits in described if is_heading(*traits)])
    default("state.timeout", 10 * values["sample_time"])
    if values["design.command"] != "position":  # such an arm holds its place
        default("command.fallback", u0)
    default("marker.states", states[:3])


def _first_certificate(values: dict[str, Any], problem: Problem) -> Certificate:
    for key in ("initial.K", "initial.P"):
        if values[key] is None:
            raise NotDesignedError(
                f"{key} is missing; add it, or let `cadp design` fill in initial.*"
            )
    if values["design.continuous"] and not nonlinear_source(values):
        raise NotDesignedError(
            "design.continuous is true, so model.B is not sampled yet; run `cadp design`, and use "
            "the file that it writes"
        )
    K, P, level = values["initial.K"], values["initial.P"], values["initial.level"]
    largest = problem.limits.largest_level(K, P)
    if np.isinf(largest):
        raise InputError("no limit bounds the ellipsoid; make one of limits.state_max finite")
    first = largest_certificate(problem, K, P, values["initial.contraction"])
    if level is None:
        return first
    if level > largest * (1 + 1e-6) and problem.plants is None:
        row = problem.limits.names[int(problem.limits.reach(K, P).argmax())]
        raise InputError(
            f"initial.level is {level:g}, at which the ellipsoid breaks {row}; "
            f"use at most {largest:.9g}, or leave it out"
        )
    return replace(first, level=min(level, largest))
