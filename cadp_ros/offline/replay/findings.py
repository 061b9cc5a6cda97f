"""What a recording shows: a model, an operating point and a gain, or the reason for a refusal."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...config.settings import Settings
from ...config.wording import listed
from ...core.arrays import Array
from ...core.identification.recording.model import CONFIDENCE, Model
from ...core.plant.lqr import optimal_gain, optimal_gains
from ..design.changes import Changes, revised
from . import input_matrix
from .axes import require_declared_axes
from .dataset import Dataset
from .draft import ROUGH_MODEL, Draft
from .experiment import experiment
from .feedback import is_pure_feedback
from .fitting import fitted
from .operating_point import Equilibria, Point
from .residuals import Residuals

DRAWS = 300  # plausible models, over which the gain's error is bounded
ENOUGH, UNTOLD = 0.3, 1.0  # relative errors of a gain that is well known, and not known at all
POOREST_SIMULATION = 0.1  # the fit that at least one state must reach
BELIEVED = 0.5  # and that each must reach for a proof
FEW_PUSHES, MANY_PUSHES = 10, 0.02  # samples, and a share of them: with more of both, no proof
CLEARLY = 0.3  # an effect is shown clearly once its doubt is this share of it
RIPPLE = (
    "the readings of {} are high and low in turn. That ripple is kept out of the model, and "
    "counted as noise.measurement: out to a state's limits, or at its recorded size where one is "
    "missing. To be rid of it, average each two readings at the source"
)
NOT_SIDEWAYS = (
    "holding a place and a heading takes three inputs, so this vehicle cannot move sideways at "
    "rest. Remove pose and its three states, and control or guard the speeds"
)


class Findings:
    """`changes` put the model into the file, which gives `settings`. All is in the user's units."""

    def __init__(self, data: Dataset, draft: Draft) -> None:
        require_declared_axes(data.record, draft.settings)
        data, found, self._hint = fitted(data, draft.settings)
        self.data, self.draft, self.notes = data, draft, list(data.notes)
        self.simulation, self.used = found.simulation, found.used
        self.response, self.stated = found.response, found.stated
        self._unaided_fit, self._needs_input = found.unaided_fit, found.needs_input
        if found.ripples.any():
            self.notes.append(
                RIPPLE.format(", ".join(np.array(draft.settings.states)[found.ripples]))
            )
        self.residuals = Residuals(data, found)
        self.model = self.residuals.widened_model()
        self._no_rest = ""  # why no operating point can be held, if so
        self.point = self._operating_point()
        self.changes = draft.changes | self._model_keys()
        self.settings: Settings = revised(draft.settings, self.changes)
        seen = np.nanmax(np.abs(data.record.for_feedback.y - self.point.state), axis=0)
        free_range = np.where(seen > 0, seen, 1.0)
        self.scaling = self.settings.frame.scaling(self.settings.problem, free_range)
        self.problem = self.scaling.problem(self.settings.problem)
        self.units = self.scaling.state[: self.model.n], self.scaling.input
        self.scaled = self.model.in_frame(self.point, self.units)
        self._weights = self.problem.state_weight, self.problem.R
        self.scaled_gain = optimal_gain(*self.dynamics(self.scaled), *self._weights)

    def _operating_point(self) -> Point:
        frame = self.draft.settings.frame
        equilibria = Equilibria(self.model, frame, self.data.record.y)
        point, is_open = equilibria.nearest(), self.draft.may_move("state")
        if is_open and (frame.state.any() or not equilibria.has_room(point)):
            point = equilibria.central()
        if equilibria.has_room(point):
            return point
        cure = "give one in operating_point.state" if is_open else "move operating_point.state"
        self._no_rest = (
            f"the model rests at the state {listed(point.state)} under the input "
            f"{listed(point.input)}, where the limits leave no room; widen them, or {cure}"
        )
        return Point(frame.state, frame.input)

    def _model_keys(self) -> Changes:
        model, draft = self.model, self.draft
        actuator, structure = model.actuator, model.structure
        keys: Changes = {
            "model.B": model.B if model.B.any() else model.B + 1e-30,  # a file refuses B = 0
            "model.input_delay": actuator.delay or None,
            "model.input_lag": actuator.lag * draft.settings.sample_time or None,
            "model.input_direct": actuator.direct,
            "model.past_states": structure.past_states or None,
            "model.past_inputs": structure.past_inputs or None,
        }
        for kind, value in self.point._asdict().items():
            if value.any() or not draft.may_move(kind):
                keys[f"operating_point.{kind}"] = value
        if structure.has_history:  # a rough model is of another state, and plans need the shield
            keys |= dict.fromkeys((*ROUGH_MODEL, "learning.shield", "learning.window"))
            keys["safety.region"] = "model"
        return keys

    def dynamics(self, model: Model) -> tuple[Array, Array]:
        """Return A and B of the longer state, for a scaled model."""
        keeps_last = self.problem.actuator.keeps_last
        problem = replace(self.problem, actuator=replace(model.actuator, keeps_last=keeps_last))
        return problem.lift(*problem.history.lift(model.A, model.B))

    @cached_property
    def plausible(self) -> list[Model]:
        return self.stated.in_frame(self.point, self.units).draws(DRAWS)

    @cached_property
    def gain_error(self) -> float:
        """Bound the gain's relative error at `CONFIDENCE`, in scaled units and in the user's."""
        K, unscaled = self.scaled_gain, self.scaling.inverse.gain
        if K is None:
            return np.inf
        A, B = map(np.array, zip(*map(self.dynamics, self.plausible), strict=True))
        errors = [
            np.inf
            if other is None
            else max(_distance(K, other), _distance(unscaled(K), unscaled(other)))
            for other in optimal_gains(A, B, *self._weights, K)
        ]
        return float(np.quantile(errors, CONFIDENCE, method="higher"))

    @cached_property
    def effects(self) -> list[input_matrix.Effect]:
        effects = input_matrix.own_effects(self.model)
        if self._is_confounded:
            return [effect._replace(doubt=np.inf) for effect in effects]
        return effects

    @cached_property
    def _is_confounded(self) -> bool:
        """Under feedback alone, a late effect of a command is just the plant's own memory.

        The fit's errors show that only for a command that acts at once.
        """
        structure = self.model.structure
        is_late = structure.delay or structure.lagged or structure.has_history
        return bool(is_late) and is_pure_feedback(self.data.record.for_feedback)

    @cached_property
    def B_verdict(self) -> tuple[bool | None, str]:
        """As `input_matrix.verdict` gives it; without a declared B there is nothing to deny."""
        values = self.draft.settings.values
        if not self.draft.has_B:
            return True, ""
        if self._is_confounded:
            return None, "the recording does not bear model.B out: its commands are pure feedback"
        return input_matrix.verdict(
            self.model, values["model.B"], values["model.B_tolerance"], values["inputs"]
        )

    @property
    def B_is_borne_out(self) -> bool | None:
        if not self.draft.has_B:
            return None
        return bool(self.B_verdict[0] and self.simulation.fit.max() >= POOREST_SIMULATION)

    @property
    def excited(self) -> bool:
        return bool(self._predicts and self.is_shown.all() and self.gain_error <= ENOUGH)

    @property
    def _predicts(self) -> bool:
        return bool(self._unaided_fit.min() >= BELIEVED)

    @cached_property
    def is_shown(self) -> Array:
        """Mark the inputs whose effect is clear, in one sample or over many."""
        in_time = self.response.is_shown & (not self._is_confounded)
        return np.array(
            [
                effect.is_shown or (in_time[k] and self._needs_input(k))
                for k, effect in enumerate(self.effects)
            ]
        )

    def experiment(self, shrink: float | None = None) -> str:
        """Without `shrink`, it is one that would show each input's effect clearly."""
        if shrink is None:
            shrink = min(CLEARLY / (max(effect.doubt for effect in self.effects) + 1e-300), 0.5)
        shrink, is_drowned = max(shrink, 0.05), not self._predicts
        return experiment(
            self.data.record, self.model, self.settings, shrink, is_drowned=is_drowned
        )

    @cached_property
    def refusal(self) -> str:
        """Why no controller should be taken from this recording; empty if one may."""
        (is_borne_out, remark), best = self.B_verdict, self.simulation.fit.max()
        record, settings = self.data.record.for_feedback, self.settings
        denial = "the recording does not bear model.B out: " if self.draft.has_B else ""
        if settings.pose and len(settings.inputs) < len(settings.pose.entries):
            return NOT_SIDEWAYS
        # A log that begins with its step does show the effect of a lone input.
        is_step_test = self.data.began_with_step and len(settings.inputs) == 1
        if not is_step_test and (still := _never_changing(record.u[self.used], settings.inputs)):
            return f"{denial}{still} never changes, so its effect is unknown; {self.experiment()}"
        if still := _never_changing(record.y[self.used], settings.states):
            return f"{denial}{still} never changes; check its sensor, or {self.experiment()}"
        if best < POOREST_SIMULATION:
            if self.draft.has_B:
                denial = "the recording does not bear model.B out, nor any other: "
            return (
                f"{denial}simulated from the commands, the best model reproduces at most "
                f"{max(best, 0):.0%} of any state's motion.{self._hint} An actuator "
                "may be dead, or the robot far from linear there: then narrow the limits, or use "
                f"--start and --end. Else {self.experiment()}"
            )
        if is_borne_out is None:
            return remark if self.excited else f"{remark}. To be sure, {self.experiment()}"
        if not self.is_shown.any():
            names = " or ".join(self.settings.inputs)
            if self._is_confounded and len(settings.inputs) > 1:
                return (
                    "at least one command is pure feedback, so the recording cannot tell its "
                    f"effect from the robot's own motion; {self.experiment()}"
                )
            if best >= BELIEVED:
                return (
                    f"the recording cannot tell an effect of {names} from feedback or from the "
                    f"robot's own motion. Check that the actuator works, and {self.experiment()}"
                )
            return (
                f"the recording shows no effect of {names}. Either the actuator is dead, or the "
                f"excitation does not suffice; {self.experiment()}"
            )
        if self.residuals.too_many_pushes:
            return (
                f"the model that fits parts of the recording fails on {self.residuals.rejected} "
                "samples; select one stretch with --start and --end"
            )
        if self.scaled_gain is None:
            return "no gain stabilises the fitted model; check that the inputs can steer each state"
        return self._no_rest

    @property
    def doubt(self) -> str:
        """Why the model is not believed well enough for a proof; empty if it is."""
        fits, residuals = self.simulation.fit, self.residuals
        if fits.min() >= BELIEVED > self._unaided_fit.min():
            return (
                "the simulation starts anew after each gap, which flatters it. From the commands "
                f"alone, the model would reproduce about {max(self._unaided_fit.min(), 0):.0%} of "
                f"the motion of {self.settings.states[self._unaided_fit.argmin()]}. Log what else "
                f"moves it, or without gaps {self.experiment()}"
            )
        if not self._predicts:
            return (
                f"from the commands, the model reproduces only {max(fits.min(), 0):.0%} of the "
                f"motion of {self.settings.states[fits.argmin()]}. The rest is noise, a force that "
                f"the log lacks, or far from linear.{self._hint} Log what else moves it, select a "
                f"calmer stretch with --start and --end, or {self.experiment()}"
            )
        if residuals.rejected > FEW_PUSHES and residuals.push_share > MANY_PUSHES:
            return (
                f"the model fails on {residuals.rejected} samples, which are too many for "
                f"pushes.{self._hint} Look for friction, a stop or a faulty sensor, and "
                "select a stretch without it with --start and --end"
            )
        return ""

    @property
    def has_model(self) -> bool:
        """Where no input shows, a model that does not even come to rest says nothing."""
        return bool(self.is_shown.any() or self.simulation.horizon is None)

    @property
    def gain(self) -> Array | None:
        if self.refusal or self.scaled_gain is None or self.gain_error > UNTOLD:
            return None
        return self.scaling.inverse.gain(self.scaled_gain)


def _never_changing(rows: Array, names: list[str]) -> str:
    """Name the first column that stands still."""
    is_still = np.ptp(rows, axis=0) == 0
    return names[int(is_still.argmax())] if is_still.any() else ""


def _distance(K: Array, other: Array) -> float:
    return float(np.linalg.norm(K - other) / (min(map(np.linalg.norm, (K, other))) + 1e-300))
