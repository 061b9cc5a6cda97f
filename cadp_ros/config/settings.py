"""The controller's parameters, checked and turned into the core's objects."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arm.computed_torque import ComputedTorque
from ..core.control.regulator import Regulator
from ..core.learning.learner import LearningOptions
from ..core.plant.actuator import Actuator
from ..core.plant.frame import Frame
from ..core.plant.history import History
from ..core.plant.problem import Problem
from ..core.safety.certificate import Certificate, largest_certificate
from ..core.safety.tube import NoTubeError
from ..core.solver.request import MOST_INPUTS, MOST_LIMITS, MOST_SAMPLES, MOST_STATES
from ..core.solver.sdp import SdpOptions
from ..errors import InputError
from . import guarding
from .cancelled import stored_cancellation, virtual
from .files import ParameterFile, blaming
from .joints import velocities
from .kinds import BadValueError, numbers
from .limit_rows import limit_rows
from .parameters import BOTH, CONTROLLER, LONG, SERVER, SIGNALS, SIMULATOR, STACKED
from .planned import HISTORY, NotDesignedError, nonlinear_source, plant_set
from .urdf_keys import urdf_defaults

LONGEST_LAG = 1000  # samples


class Settings:
    """`values` holds each parameter by name, with its default filled in.

    With `draft`, the first certificate may be missing or partial, as it is before a design.
    """

    def __init__(self, given: Mapping[str, Any], *, draft: bool = False) -> None:
        self.from_urdf = urdf_defaults(given, draft=draft)
        self.written = set(given)  # the keys that the user gave
        self.given = given = {**given, **self.from_urdf}
        self.sizes, actuator, history = _sizes(given)
        self.values = values = _read(given, self.sizes, draft=draft)
        self.states: list[str] = values["states"]
        self.inputs: list[str] = values["inputs"]
        self.sample_time: float = values["sample_time"]
        _await_dynamics(values, given, draft=draft)
        _fill_defaults(values, self.sizes[LONG])
        _cross_check(values, self.sizes[LONG])
        guarding.complete(values)
        n = len(self.states)
        turns = tuple(2 * np.pi * (name in values["state.angles"]) for name in self.states)
        history, margin = replace(history, turns=turns), values["safety.margin"]
        self.problem = Problem(
            B=history.lift(np.zeros((n, 0)), values["model.B"])[1],
            Q=history.pad(history.pad(values["cost.Q"]).T),
            R=values["cost.R"],
            limits=limit_rows(values, actuator, history),
            measurement=history.spread(values["noise.measurement"], values["noise.input"]),
            disturbance=history.pad(values["noise.disturbance"]),
            load=values["noise.input"],
            unmodelled=history.pad(values["model.residual"]),
            margin=np.concatenate([history.pad(margin[:n]), margin[n:]]),
            plants=plant_set(values, history, draft=draft),
            B_tolerance=values["model.B_tolerance"],
            actuator=actuator,
            history=history,
        )
        if len(self.problem.limits.C) > MOST_LIMITS:
            raise InputError(
                f"limits.C makes more than {MOST_LIMITS} limits; remove redundant rows"
            )
        rate = values["limits.input_rate"]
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
            velocities=velocities(self.states, values["state.fields"]),
        )
        self._cancellation = None if draft else stored_cancellation(values)
        self._loop = self.frame, self.problem  # as the loop sees them
        if self._cancellation:
            self._loop = virtual(values, self._cancellation, *self._loop)
        if not draft:
            self.first = _first_certificate(values, self._loop[1])

    @classmethod
    def from_file(cls, path: str | Path, *, draft: bool = False, **changes: Any) -> "Settings":
        """Read a file. `changes` override its keys."""
        file = ParameterFile(path)
        keys = controller_keys(file)
        with blaming(file.path):
            return cls(keys | changes, draft=draft)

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
                    cancellation, self.frame, *self._loop, self.first, self.options, coverage
                )
            return Regulator(self.frame, self.problem, self.first, self.options, region, coverage)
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


def _sizes(given: Mapping[str, Any]) -> tuple[dict[str, int], Actuator, History]:
    n, m = (len(CONTROLLER[key].read(given, {})) for key in ("states", "inputs"))
    delay, method = (
        CONTROLLER[key].read(given, {}) for key in ("model.input_delay", "learning.method")
    )
    history = _history(given, n, m)
    sizes = {"states": n, "inputs": m, BOTH: n + m}
    sizes |= {STACKED: history.size, SIGNALS: history.size + m}
    rate = CONTROLLER["limits.input_rate"].read(given, sizes)
    lag, period = (CONTROLLER[key].read(given, {}) for key in ("model.input_lag", "sample_time"))
    if lag > LONGEST_LAG * period:
        raise InputError(f"model.input_lag is over {LONGEST_LAG} samples; give it in seconds")
    direct = CONTROLLER["model.input_direct"].read(given, {})
    if direct is not None and not lag:
        raise InputError("model.input_direct describes a lag; give model.input_lag, or remove it")
    keeps_last = rate is not None and bool(np.isfinite(rate).any())
    actuator = Actuator(m, delay, lag / period, keeps_last, direct)
    sizes[LONG] = history.size + actuator.size
    if sizes[LONG] > MOST_STATES[method] or m > MOST_INPUTS:
        keys = ", ".join(["states", "inputs", *HISTORY * bool(history.depth)])
        raise InputError(
            f"{keys} and model.input_delay make {sizes[LONG]} {LONG} and {m} inputs; "
            f"the {method} method takes {MOST_STATES[method]} and {MOST_INPUTS}. Reduce the model"
        )
    mixed = [CONTROLLER[key].read(given, sizes) for key in ("limits.C", "limits.D")]
    rows = [len(M) for M in mixed if M is not None]
    if bool(rows) != ("limits.h" in given):
        raise InputError(
            "limits.h goes with limits.C or limits.D; give both sides of C x + D u <= h"
        )
    return sizes | {"rows": rows[0]} if rows else sizes, actuator, history


def _history(given: Mapping[str, Any], n: int, m: int) -> History:
    history = History(n, m, *(CONTROLLER[key].read(given, {}) for key in HISTORY))
    if not history.depth:
        return history
    keys = " and ".join(HISTORY)
    if (region := CONTROLLER["safety.region"].read(given, {})) != "model":
        raise InputError(f"{keys} do not work with safety.region: {region}; set it to model")
    for key in ("design.dynamics", "design.urdf", "design.continuous"):
        if CONTROLLER[key].read(given, {}):
            raise InputError(
                f"{keys} do not work with {key}; remove it and give a sampled design.A of {n} by "
                f"{history.size}, or let `cadp replay` fit a model"
            )
    return history


def _read(given: Mapping[str, Any], sizes: dict[str, int], *, draft: bool) -> dict[str, Any]:
    given = dict(given)
    n, m, size = sizes[STACKED], sizes["inputs"], sizes[LONG]
    if draft:  # the design replaces these
        for key in ("initial.P", "initial.level", "initial.contraction"):
            given.pop(key, None)
    try:
        short = size > n and numbers(given.get("initial.K", "")).size == m * n
    except BadValueError:
        short = False  # the declaration has the better message
    if short and not draft:
        raise InputError(
            f"initial.K has {n} columns, but model.input_delay, model.input_lag or "
            f"limits.input_rate lengthens the state to {size}; `cadp design` certifies this gain"
        )
    if short:
        K = CONTROLLER["initial.K"].read(given, {**sizes, LONG: n})
        given["initial.K"] = np.pad(K, ((0, 0), (0, size - n))).tolist()
    return {name: parameter.read(given, sizes) for name, parameter in CONTROLLER.items()}


def _await_dynamics(values: dict[str, Any], given: Mapping[str, Any], *, draft: bool) -> None:
    """Stand in for what only the design can derive from `design.dynamics`."""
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
        raise NotDesignedError(
            "the file has no design yet; run `cadp design`, and use the file that it writes"
        )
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
    default("learning.exploration", 0.02 * room)
    default("learning.window", max(8, size * (size + 1)))
    default("state.fields", states)
    default("command.fields", values["inputs"])
    default("state.angles", _headings(values))
    default("state.timeout", 10 * values["sample_time"])
    default("command.fallback", u0)
    default("marker.states", states[:3])


def _headings(values: Mapping[str, Any]) -> list[str]:
    """Return the states that are plainly an angle of heading. Wrapping a rate would be fatal."""
    names = []
    limits = values["limits.state_min"], values["limits.state_max"]
    for name, field, low, high in zip(
        values["states"], values["state.fields"], *limits, strict=False
    ):
        *before, last = guarding.words(field)
        is_rate = any(guarding.RATE_WORD.fullmatch(word) for word in before)
        # A limit beyond half a turn says that the state goes there.
        goes_round = 2.01 * np.pi < high - low < np.inf
        if last == "yaw" and not is_rate and (not goes_round or field == "yaw" or "." in field):
            names.append(name)
    return names


def _cross_check(values: dict[str, Any], size: int) -> None:
    def require(holds: Any, complaint: str) -> None:
        if not holds:
            raise InputError(complaint)

    states, paper = values["states"], values["learning.method"] == "paper"
    shared = set(states) & set(values["inputs"])
    require(not shared, f"states and inputs both have {sorted(shared)}; rename one")
    for key, names in (("state.fields", "states"), ("command.fields", "inputs")):
        count = len(values[names])
        require(len(values[key]) == count, f"{key} needs {count} entries, one for each of {names}")
    for key in ("state.angles", "marker.states"):
        strangers = [name for name in values[key] if name not in states]
        require(not strangers, f"{key} has {strangers}; use names from states")
    require(len(values["marker.states"]) <= 3, "marker.states has too many names; give up to 3")
    for kinds, topics in (("state.type", "state.topics"), ("command.type", "command.topics")):
        require(
            len(values[kinds]) in (1, len(values[topics])),
            f"{kinds} and {topics} differ in length; give one type, or one for each topic",
        )
    fallback = values["command.fallback"]
    require(
        ((values["limits.input_min"] <= fallback) & (fallback <= values["limits.input_max"])).all(),
        "command.fallback breaks an input limit; put it within limits.input_min and input_max",
    )
    require(
        values["state.timeout"] > values["sample_time"],
        "state.timeout would expire between two samples; make it longer than sample_time",
    )
    require(
        values["learning.alpha_min"] < values["learning.alpha_max"],
        "learning.alpha_min is too large; put it below learning.alpha_max",
    )
    fewest = size * (size + 1) // 2
    require(
        not paper or fewest <= values["learning.window"] <= MOST_SAMPLES,
        f"learning.window must be from {fewest}, the unknowns of P, to {MOST_SAMPLES}",
    )
    require(
        paper or values["learning.shield"],
        "learning.shield may be false only with learning.method: paper; remove it",
    )
    require(
        values["learning.shield"] or values["safety.region"] == "ellipsoid",
        "learning.shield is false, so safety.region would have no effect; remove one of them",
    )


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
