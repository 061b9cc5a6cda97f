"""A controller's settings together with a plant to simulate."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core.plant.servos import Servos
from ..errors import InputError
from .files import ParameterFile, blaming
from .parameters import SIMULATOR, STACKED
from .servo_keys import for_each_joint
from .settings import Settings

SHIPPED = ("2d", "5d", "cartpole", "arm", "quadrotor", "guard", "servo")
NOISES = "noise.measurement", "noise.input", "noise.disturbance"
ROUNDING = 1e-9  # relative; a parameter at the very edge of its tolerance is within it


class Variant(NamedTuple):
    """A scenario's file, and the keys that override each of its two sections."""

    file: str
    controller: dict[str, Any]
    simulator: dict[str, Any]


VARIANTS = {
    "guard": Variant(
        "cartpole",
        {"guard": True},
        {
            "policy.kinds": ["gentle", "random", "silent"],
            "policy.shares": [1.0, 20.0, 1.0],
            "policy.hold": 50,
            "references": "0.3 0 0 0; -0.3 0 0 0",
            "reference_steps": 200,
            "steps": 11_000,
        },
    )
}


def shipped_folder() -> Path:
    """Find config/, in a checkout or under the prefix of an installation."""
    here = Path(__file__).resolve()
    candidates = [here.parents[2] / "config", *(p / "share/cadp_ros/config" for p in here.parents)]
    for folder in candidates:
        if (folder / "2d.yaml").is_file():
            return folder
    raise InputError("the shipped scenarios are missing; install cadp_ros again, or name a file")


def variant(name: str) -> Variant:
    return VARIANTS.get(name.lower(), Variant(name, {}, {}))


def find(name: str) -> Path:
    """Return the file of a shipped scenario, or else the path that was given."""
    name = variant(name).file
    return shipped_folder() / f"{name.lower()}.yaml" if name.lower() in SHIPPED else Path(name)


def _read(key: str, given: Mapping[str, Any], sizes: Mapping[str, int]) -> Any:
    """A square A is a plant that needs no history, whatever the controller keeps."""
    n, stacked = sizes["states"], sizes[STACKED]
    if key in ("A", "change.A") and key in given and stacked > n:
        with suppress(InputError):
            square = SIMULATOR[key].read(given, {**sizes, STACKED: n})
            return np.pad(square, ((0, 0), (0, stacked - n)))
    return SIMULATOR[key].read(given, sizes)


class Scenario:
    """The simulator takes names, sample time, delay and defaults from the controller's section."""

    def __init__(
        self, settings: Settings, given: Mapping[str, Any], *, guarded: bool = False
    ) -> None:
        """With `guarded`, a policy is accepted whatever the controller's section says."""
        self.settings = settings
        self.values = values = {key: _read(key, given, settings.sizes) for key in SIMULATOR}
        controller = settings.values
        if settings.servos and not _has_plant(values):
            _take_servos(values, settings.servos, settings.inputs)
        self.is_urdf = bool(controller["design.urdf"]) and not _has_plant(values)
        _check_plant(values, is_urdf=self.is_urdf)
        if not (self.is_urdf or _has_plant(values)):
            _take_rough_model(values, controller)
        _fill_defaults(values, controller, is_urdf=self.is_urdf)
        _cross_check(values, is_urdf=self.is_urdf)
        _complete_policy(values, guarded=guarded or controller["guard"])

    @classmethod
    def from_file(
        cls, path: Path, controller: Mapping[str, Any], simulator: Mapping[str, Any]
    ) -> "Scenario":
        """Read a file, with keys that override each of its two sections."""
        settings = Settings.from_file(path, **controller)
        with blaming(path):
            return cls(settings, {**ParameterFile(path).keys(SIMULATOR), **simulator})

    def beyond_declared(self) -> list[str]:
        """Name the simulator's keys that plainly break what the controller was told."""
        true, told = self.values, self.settings.values
        beyond = {key: true[key] > told[key] for key in NOISES}
        beyond |= {key: true[key] != told[f"model.{key}"] for key in ("input_delay", "input_lag")}
        guess = told["design.parameters"]
        is_same_model = true["dynamics"] == told["design.dynamics"] and guess is not None
        if is_same_model and true["dynamics"] and told["safety.confidence"] is None:
            allowed = (told["design.parameter_tolerance"] + ROUNDING) * np.abs(guess)
            same_size = len(true["parameters"]) == len(guess)
            beyond["parameters"] = same_size and np.abs(true["parameters"] - guess) > allowed
        return [key for key, is_beyond in beyond.items() if np.any(is_beyond)]


def _has_plant(values: Mapping[str, Any]) -> bool:
    """Say whether the simulator's own section gives the true plant."""
    return values["plant"] != "linear" or values["A"] is not None or bool(values["dynamics"])


def _check_plant(values: Mapping[str, Any], *, is_urdf: bool) -> None:
    if values["dynamics"] and (values["plant"] != "linear" or values["A"] is not None):
        raise InputError("plant_simulator has dynamics beside A or plant; keep one true plant")
    if values["friction"] is not None and values["friction"].any() and not is_urdf:
        raise InputError(
            "friction acts on the robot of design.urdf, where that takes efforts; use noise.input "
            "instead"
        )


def _take_servos(values: dict[str, Any], servos: Servos, inputs: list[str]) -> None:
    """Let the true plant be those servos, with `parameters` as their response times."""
    if (times := values["parameters"]) is not None:
        if not (times > 0).all():
            raise InputError("parameters has the true response times; give seconds above 0")
        servos = replace(servos, response_times=for_each_joint("parameters", times, inputs))
    values["A"], B = servos.linear
    if values["B"] is None:
        values["B"] = B


def _take_rough_model(values: dict[str, Any], controller: Mapping[str, Any]) -> None:
    """Let the design's dynamics be the true plant, or else the model fitted to a recording."""
    if controller["design.dynamics"]:
        values["dynamics"] = controller["design.dynamics"]
    elif controller["safety.confidence"] is not None and controller["safety.A"] is not None:
        values["A"] = controller["safety.A"]
        if values["B"] is None:
            values["B"] = controller["safety.B"]
    else:
        raise InputError(
            "plant_simulator has no A; add the true plant to its section, as A or dynamics"
        )


def _fill_defaults(values: dict[str, Any], controller: Mapping[str, Any], *, is_urdf: bool) -> None:
    def default(key: str, value: Any) -> None:
        if values[key] is None:
            values[key] = value

    default("B", controller["model.B"])
    default("parameters", controller["design.parameters"])
    default("continuous", controller["design.continuous"])
    default("input_delay", controller["model.input_delay"])
    if values["input_lag"] is None:
        default("input_lag", controller["model.input_lag"])
        default("input_direct", controller["model.input_direct"])
    # A load and friction use up their part of the declared bounds, and noise takes the rest.
    default("friction", controller["noise.input"] * is_urdf)
    default("noise.input", np.maximum(controller["noise.input"] - values["friction"], 0))
    default(
        "noise.disturbance", np.maximum(controller["noise.disturbance"] - abs(values["load"]), 0)
    )
    default("noise.measurement", controller["noise.measurement"])


def _cross_check(values: Mapping[str, Any], *, is_urdf: bool) -> None:
    if (values["dynamics"] or is_urdf) and values["change.A"] is not None:
        raise InputError("change.A replaces A, and the plant is given as dynamics; remove it")
    if (values["change.step"] is None) != (values["change.A"] is None):
        raise InputError("change.step and change.A go together; give both or neither")
    if np.isinf(values["speed"]) and not values["lockstep"]:
        raise InputError("speed may be .inf only in lockstep; set lockstep: true")
    if values["input_direct"] is not None and not values["input_lag"]:
        raise InputError("input_direct describes a lag; give input_lag, or remove it")


def _complete_policy(values: dict[str, Any], *, guarded: bool) -> None:
    kinds = values["policy.kinds"] or []
    if kinds and not guarded:
        raise InputError("policy.kinds proposes to a guard; set guard: true for cadp_controller")
    if kinds and values["policy.shares"] is None:
        values["policy.shares"] = np.ones(len(kinds))
    if values["policy.shares"] is not None and len(values["policy.shares"]) != len(kinds):
        raise InputError("policy.shares and policy.kinds differ in length; give a share for each")
