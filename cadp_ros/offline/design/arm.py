"""The design for an arm under computed torque: its range, its virtual limits and a backup gain."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...config.arm_keys import virtual
from ...config.plan_keys import plant_keys
from ...config.settings import Settings
from ...core.arrays import Array
from ...core.design.arm_bounds import ArmBounds, Conditions, link_axes
from ...core.design.arm_loop import ArmLoop, Virtual, best_effort_loop, proved_loop
from ...core.design.backup_gain import first_certificate
from ...core.plant.cancellation import Cancellation
from ...core.plant.frame import Frame
from ...core.plant.problem import Problem
from ...errors import InputError, NoCertificateError
from .changes import UNSAFE_IN_SIMULATION, Changes, initial_keys, revised
from .progress import progress_bar
from .refusal import MODEL_ERROR, NoProofError, evenly, limited, require_holding
from .urdf_model import UrdfModel

# Each is a distance from the pose in radians, and a share of the speed limits.
USEFUL_RANGES = ((np.inf, 1.0), (np.inf, 0.5), (1.0, 1.0), (1.0, 0.5))  # taken without asking
JERKY = 3  # speed limits in one sample; the worst case is rare, so arms work up to about this
STATE_LIMITS = ("limits.state_min", "limits.state_max")


def can_cancel(settings: Settings) -> bool:
    is_fully_actuated = len(settings.states) == 2 * len(settings.inputs)
    return is_fully_actuated and settings.values["safety.region"] == "model" and not settings.servos


def narrowed(robot: UrdfModel, distance: float, speed: float) -> tuple[Array, Array]:
    """Return the limits within `distance` radians of the pose, at a share of the speeds."""
    frame, reach = robot.frame, np.where(robot.is_angle, distance, np.inf)
    share = np.where(robot.is_speed, speed, 1)
    low = share * np.maximum(frame.state_min, frame.state - reach)
    return low, share * np.minimum(frame.state_max, frame.state + reach)


class ArmDesign:
    def __init__(self, robot: UrdfModel, settings: Settings, written: set[str]) -> None:
        """`written` names the keys that the user gave, which stay as they are."""
        self._robot, self._arm, self._settings = robot, robot.arm, settings
        self._may_narrow = not written & set(STATE_LIMITS)
        self.notes: list[str] = []
        self._require_support()
        plain = Cancellation(self._arm, settings.frame.state, np.eye(len(robot.joints)))
        M, holding = plain.terms(plain.pose)
        require_holding(settings, holding)
        self.A, B = plain.linear
        self._model = {"model.B": B @ np.linalg.inv(M), "operating_point.input": holding}
        self._settings = revised(settings, self._model)

    def changes(self, *, best_effort: bool) -> Changes:
        """Return the keys to write, and leave in `notes` what they rest on."""
        with progress_bar("bounding the errors, and searching for a gain", "gains") as bar:
            self._progress = bar.update
            settings, bounds, loop = self._first_proof() or self._without_proof(best_effort)
        if loop.coverage < 1:
            return self._keys(settings, bounds, loop)
        with progress_bar("simulating the corners", "legs") as bar:
            loop, broken = loop.stressed(bar.update)
        if broken:
            failure = (
                f"in simulation no margin keeps the arm within the limits on {limited([broken])}"
            )
            if not best_effort:
                raise NoProofError(failure)
            self.notes.append(failure)
            loop = replace(loop, coverage=UNSAFE_IN_SIMULATION)
        return self._keys(settings, bounds, loop)

    def looks_provable(self) -> bool:
        with progress_bar("bounding the errors, and searching for a gain", "gains") as bar:
            self._progress = bar.update
            *_, (_, narrowest) = self._ranges()
            return self._proof(narrowest, self._bounds(narrowest)) is not None

    def _first_proof(self) -> tuple[Settings, ArmBounds, ArmLoop] | None:
        for words, settings in self._ranges():
            bounds = self._bounds(settings)
            if loop := self._proof(settings, bounds):
                if words:
                    self.notes.append(
                        f"narrowed the limits to {words}, since the URDF's own admit no proof; to "
                        "choose them yourself, give limits.state_max"
                    )
                return settings, bounds, loop
        return None

    def _without_proof(self, best_effort: bool) -> tuple[Settings, ArmBounds, ArmLoop]:
        settings, bounds = self._settings, self._bounds(self._settings)
        cause = self._cause(bounds)
        if not best_effort:
            shares = evenly(settings, ["noise.input"]) | {MODEL_ERROR: np.ones(1)}
            raise NoProofError(cause, shares=shares)
        self.notes.append(f"no proof: {cause}")
        jumps = bounds.largest.speeding / self._arm.split(settings.frame.state_max)[1]
        if jumps.max() > JERKY:
            self.notes.append(
                f"warning: {self._robot.joints[jumps.argmax()]} is so light that friction and "
                f"wrong masses may change its speed by {jumps.max():.2g} times its limit in one "
                "sample, so it may stick or overshoot; give design.rotor_inertia, or shorten "
                "sample_time"
            )
        loop = best_effort_loop(
            bounds, settings.frame, self._virtual(settings, bounds), self._progress
        )
        if loop is None:
            raise NoCertificateError("no gain stabilises the arm at this sample_time and delay")
        return settings, bounds, loop

    def _cause(self, bounds: ArmBounds) -> str:
        worst = int(bounds.largest.at_rest.argmax())
        unit = "rad" if self._arm.split(self._robot.is_angle)[0][worst] else "m"
        return (
            "over this range, the efforts' limits leave too little room to correct for friction "
            "(noise.input) and wrong masses (design.parameter_tolerance). Even at rest, those may "
            f"accelerate {self._robot.joints[worst]} by {bounds.largest.at_rest[worst]:.3g} "
            f"{unit}/s^2"
        )

    def _ranges(self) -> Iterator[tuple[str, Settings]]:
        for distance, speed in USEFUL_RANGES if self._may_narrow else USEFUL_RANGES[:1]:
            words = [f"{distance:g} rad around the pose"] * bool(distance < np.inf)
            words += [f"{speed:.0%} of the speeds"] * (speed < 1)
            limits = dict(zip(STATE_LIMITS, narrowed(self._robot, distance, speed), strict=True))
            yield " and ".join(words), revised(self._settings, limits)

    def _bounds(self, settings: Settings) -> ArmBounds:
        frame, values = settings.frame, settings.values
        goes_round = self._robot.is_angle & (frame.state_max - frame.state_min > 4 * np.pi)
        conditions = Conditions(
            low=np.where(goes_round, frame.state - 2 * np.pi, frame.state_min),
            high=np.where(goes_round, frame.state + 2 * np.pi, frame.state_max),
            tolerance=self._robot.tolerance,
            friction=values["noise.input"],
            measurement=values["noise.measurement"],
            lateness=values["model.input_delay"] * settings.sample_time + values["model.input_lag"],
        )
        cancellation = Cancellation(self._arm, frame.state, link_axes(self._arm, conditions))
        self._progress()
        return ArmBounds(cancellation, conditions)

    def _proof(self, settings: Settings, bounds: ArmBounds) -> ArmLoop | None:
        return proved_loop(bounds, settings.frame, self._virtual(settings, bounds), self._progress)

    def _virtual(self, settings: Settings, bounds: ArmBounds) -> Virtual:
        def with_limits(most: Array, rate: Array) -> tuple[Frame, Problem]:
            values = settings.values | _virtual_keys(bounds, most, rate)
            return virtual(values, bounds.cancellation, settings.frame, settings.problem)

        return with_limits

    def _keys(self, settings: Settings, bounds: ArmBounds, loop: ArmLoop) -> Changes:
        bodies, n = self._arm.bodies, len(settings.states)
        keys = self._model | {key: settings.values[key] for key in STATE_LIMITS}
        keys |= _virtual_keys(bounds, loop.frame.input_max, loop.frame.input_rate) | {
            "safety.bodies": bodies.bodies,
            "safety.links": bodies.links,
            "safety.damping": bodies.damping,
            "safety.axes": bounds.cancellation.axes,
            "safety.margin": loop.problem.margin
            * np.append(loop.scaling.state[:n], loop.scaling.input),
            "safety.coverage": loop.coverage if loop.coverage < 1 else None,
        }
        assert loop.margins
        first = first_certificate(loop.margins).scaled(loop.scaling.inverse)
        return keys | plant_keys(bounds.plants, settings.values | keys) | initial_keys(first)

    def _require_support(self) -> None:
        frame, values = self._settings.frame, self._settings.values
        for key in ("initial.K", "limits.D", "model.B_tolerance"):
            if values[key] is not None and np.any(values[key]):
                raise InputError(
                    f"{key} does not work on an arm whose dynamics are cancelled; remove it, or "
                    "describe the arm by design.dynamics"
                )
        is_free = np.isinf(frame.state_max - frame.state_min) & ~self._robot.is_angle
        if is_free.any():
            raise InputError(
                f"{self._settings.states[is_free.argmax()]} has no limit, so nothing bounds the "
                "effort; give it a finite limits.state_max and limits.state_min"
            )


def _virtual_keys(bounds: ArmBounds, most: Array, rate: Array) -> Changes:
    return {
        "safety.acceleration": most,
        "safety.acceleration_rate": rate,
        "safety.load": bounds.largest.load,
    }
