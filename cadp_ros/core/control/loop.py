"""The controller in scaled units: the learner proposes, and the shield decides."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..identification.identifier import Identifier
from ..identification.lag import Step
from ..identification.outliers import MORE_THAN_A_PUSH
from ..identification.regression import Estimate
from ..learning.certifier import Certifier
from ..learning.ensemble import Ensemble
from ..learning.exploration import Exploration
from ..learning.learner import Learner, LearningOptions
from ..learning.paper import PaperLearner
from ..learning.robust import RobustLearner
from ..pacing import HasTime, always
from ..plant.problem import Problem
from ..reference.following import Follower, Surroundings
from ..reference.reach import Line, largest_reach
from ..reference.tracking import Tracker
from ..safety.certificate import Certificate
from ..safety.decision import Decision, Shield
from ..safety.ellipsoid_shield import Ellipsoid, EllipsoidShield
from ..solver.request import Request, Result, Status
from .exchange import Evaluation, SolverExchange
from .past import Past
from .trim import Trim

BLOCK = 16  # steps between two updates of the feedforward and the exploration
# Margins widen in steps, so that the status stays readable: once the excess has outgrown them by
# the first factor, they become the second times that excess.
OUTGROWN, HEADROOM = 1.1, 1.25
UNANSWERED = (Status.FAILED, Status.CANCELED, Status.UNSET)  # asking again may help


class Loop:
    """Each sample takes `measure`, `propose` and `commit`, and later `maintain`.

    The first three are quick. `maintain` does the rest, and may hand out a request, whose result
    goes to `accept` whenever it arrives. One request is open at a time.

    This loop keeps to ellipsoids. `PlanningLoop` overrides the steps in which plans differ.
    """

    OUTSIDE = "the state is outside every certified set; applying the certified gain"

    def __init__(
        self, problem: Problem, first: Certificate, options: LearningOptions, coverage: float = 1.0
    ) -> None:
        self.problem, self.first, self.options = problem, first, options
        self.ellipsoid_shield = EllipsoidShield(problem, first, coverage)
        self.shield = self._make_shield()
        self.tracker = self._make_tracker()
        self.follower: Follower | None = None  # of the latest trajectory, until a new setpoint
        self.exploration = Exploration(options.exploration, options.seed)
        self.steps = 0
        self.shielded = 0  # steps whose command the shield changed
        self.changes = 0  # of the plant
        self._rejected_before = 0  # samples that `rejected` adds to the present identifier's
        self.paused = False  # learning is; control and the shield go on
        self.best_effort = coverage < 1
        self.fault = ""  # what is wrong with the loop around the controller, if anything
        self.misdeclared = ""  # what the data show that the user should declare
        self.widened = np.zeros(problem.n)  # the disturbance seen beyond the declared one
        self.trim, self._trimmed_at = Trim(problem), -BLOCK
        self.acted = False  # whether the shield changed the latest command
        self._corrected = False  # whether a limit ahead changed the wanted one
        self.y = np.zeros(problem.size)  # the latest longer state
        self.past = Past(problem)
        self._n, self._m = problem.n, problem.m
        self._u: Array | None = None  # the command that followed y, if the next sample follows it
        self._sample: tuple[Array, Array, Array] | None = None  # y, u and y+, for the learner
        self._exchange = SolverExchange(problem, options.method)
        self._aimed_limits = problem.limits  # what the wanted command tries to keep
        self._baseline = first  # the gain that learning starts from, and must do better than
        self.reset()

    def _make_shield(self) -> Shield:
        return self.ellipsoid_shield

    def _make_tracker(self) -> Tracker:
        return Tracker(self.problem)

    def reset(self) -> None:
        """Forget all that was learned."""
        self.identifier = Identifier(self.problem)
        self.certifier = Certifier(self.problem, self.ellipsoid_shield, self.identifier)
        self.ellipsoid_shield.retire_learned()
        self.tracker.model = None
        self._restart_learner()

    def _restart_learner(self) -> None:
        kind = PaperLearner if self.options.method == "paper" else RobustLearner
        self.learner: Learner = kind(self.problem, self._baseline, self.options)
        self._reviewed_fits = 0  # of the identifier's, which the learner has seen
        self._exchange.restart(self.learner, self.certifier)
        self.refresh()

    def refresh(self) -> None:
        """Make a change of setting take effect with the next command."""
        self._offsets: list[Array] = []  # what the commands of this block add to K y

    def set_weights(self, Q: Array, R: Array) -> None:
        """Aim for another optimum. The data and the certificates still hold."""
        gain = self.learner.gain
        self.problem = replace(self.problem, Q=Q, R=R)
        reference, self.tracker = self.tracker.reference, self._make_tracker()
        self.tracker.reference = reference
        self._restart_learner()
        self.set_gain(gain)

    def take_over(self, old: "Loop", history: Iterable[Step]) -> None:
        """Go on from a loop with another actuator, after learning from states and commands."""
        self.identifier.outliers.timing_in_doubt = True
        for y, u, follows, _ in history:
            if not follows:
                self.interrupt()
            self.measure(y)
            self.commit(u)
            if self.identifier.due:
                self._digest()
        self.steps, self.changes, self.shielded = old.steps, old.changes, old.shielded
        self._rejected_before = old.rejected - self.identifier.outliers.count
        self.paused, self.fault, self.exploration = old.paused, old.fault, old.exploration
        self.tracker.reference = self.problem.pad(old.tracker.reference[: self._n])
        # The history knows nothing of pauses, of a gap's length, or of what acted meanwhile.
        self.past.take_over(old.past)
        self.interrupt(samples=0)
        self.follower = old.follower

    def disproves(self, step: Step, after: Step) -> bool:
        """Say whether a sample proves false the first certificate, or that the plant is linear."""
        acted = self.problem.actuator.advance(step.in_actuator, step.command)[1]
        row = np.concatenate([[1.0], step.measured, acted, after.measured])
        if self.identifier.refuted or not self.identifier.membership.explains(row[None]):
            return True
        y, y_next = (np.concatenate([s.measured, s.in_actuator]) for s in (step, after))
        return not Ellipsoid(self.problem, self.first).explains(y, step.command, y_next)

    def set_gain(self, K: Array) -> None:
        self.learner.gain = K
        self.refresh()

    @property
    def rejected(self) -> int:
        return self._rejected_before + self.identifier.outliers.count

    @property
    def contradicted(self) -> bool:
        """Whether the data refute the declared bounds."""
        return self.identifier.contradicted or bool(self.widened.any())

    @property
    def guaranteed(self) -> bool:
        """Whether all that is declared is covered, and nothing seen contradicts it."""
        return self.shield.inside and self._assumptions_hold and self.shield.coverage >= 1

    @property
    def _is_void(self) -> bool:
        """Whether an assumption has failed for certain, and not only by a fit's verdict."""
        return not self.shield.inside

    @property
    def _assumptions_hold(self) -> bool:
        if self.contradicted or self.fault or self.misdeclared or self.trim.active:
            return False
        in_doubt = self.past.actuator_in_doubt or self.past.history_in_doubt
        return self.options.shield and not in_doubt

    @property
    def margin(self) -> float:
        """1 at the operating point, 0 on the boundary, and negative outside."""
        return 1 - self.ellipsoid_shield.in_force.radius(self.y)

    def is_safe(self, measured: Array) -> bool:
        """Say whether the guarantee would hold from this sample, were it the next."""
        return self._assumptions_hold and self.shield.is_safe(
            np.concatenate([self.past.with_reading(measured), self.past.in_actuator])
        )

    @property
    def version(self) -> tuple[object, ...]:
        """Differs from an earlier one if the gain, its value or the newest certificate does."""
        gain, value, shield = self.learner.gain, self.learner.value, self.ellipsoid_shield
        return gain.tobytes(), value is None or value.tobytes(), shield.ellipsoids[0]

    @property
    def vouching(self) -> Ellipsoid:
        """The newest certificate that vouches for the latest command, at the latest state."""
        shield, u = self.ellipsoid_shield, self._u
        vouchers = (e for e in shield.ellipsoids if u is not None and e.admits(self.y, u))
        return next(vouchers, shield.in_force)

    def interrupt(self, held: Array | None = None, samples: int = 1) -> None:
        """Note a gap before the next sample, during which `held` or the last command acted."""
        self._u = None
        self.identifier.interrupt()
        self.ellipsoid_shield.release()
        self.past.skip(held, samples)
        if follower := self.following:
            if held is None:
                follower.skip(samples)
            else:  # the robot may be anywhere by now, and must not set off again by itself
                follower.abandon()
                self._rest_on_path(follower)
                self.refresh()

    @property
    def following(self) -> Follower | None:
        return self.follower if self.follower and self.follower.running else None

    def _rest_on_path(self, follower: Follower) -> None:
        """The setpoint goes along, so it is ready whenever the trajectory or the region ends."""
        if follower.point is not None:
            self.tracker.reference = self.problem.pad(self.problem.history.spread(follower.point))

    def measure(self, reading: Array) -> None:
        """Take the next reading, and screen the sample that it completes."""
        y, u = self.y, self._u
        before, is_real = self.past.stacked, not self.past.is_made_up
        measured = state = self.past.read(reading)
        passed = False
        self.steps += 1
        if u is not None and is_real and not self.fault:
            if self.identifier.is_full:  # `maintain` has had no time
                self._digest()
            acted = self._acting(y, u)
            passed = self._take_sample(before, acted, measured)
            state = self._smoothed(before, acted, measured)
        in_actuator = self.past.in_actuator
        self.y = np.concatenate([state, in_actuator]) if len(in_actuator) else state
        if passed and u is not None:
            self._sample = y, u, self.y

    def _smoothed(self, before: Array, acted: Array, measured: Array) -> Array:
        """Return the state to act on."""
        return measured

    def _acting(self, y: Array, u: Array) -> Array:
        """Return the input that acts while u is commanded at the longer state y."""
        return self.problem.actuator.advance(y[self._n :], u)[1]

    def _take_sample(self, y: Array, acted: Array, y_next: Array) -> bool:
        """Say whether the sample has passed the screen."""
        return self.identifier.observe(y, acted, y_next)

    def propose(self, proposal: Array | None = None) -> Array:
        """Return the safe command nearest to another controller's, or else to our own.

        That is the proposal itself if it is safe. It may break a limit only outside the region.
        """
        if not self._offsets:
            self._prepare_block()
        offset, goal, f = self._offsets.pop(), self.tracker.goal, self._feedforward
        if follower := self.following:
            goal, f = follower.aim(self.y, self._surroundings)
            offset = offset + f - self._feedforward
            self._rest_on_path(follower)
            if not follower.running:
                self.refresh()
        wanted = self._wanted(offset, goal, f) if proposal is None else proposal
        if not self.options.shield:
            return wanted
        u = self.trim.around(self._filter, self.y, wanted)
        self.acted = u is not wanted
        self.shielded += self.acted
        if follower and (self.acted or self._corrected or proposal is not None):
            follower.note_hindrance(self.y - goal)
        return u

    def _surroundings(self) -> Surroundings:
        return Surroundings(
            self.problem, self.tracker, self.learner.gain, self._aimed_limits, self._may_rest
        )

    def _may_rest(self, line: Line) -> bool:
        """Say whether the shield lets the state rest at the line's end."""
        return self.ellipsoid_shield.admits(*self.trim.off(line).at(1.0))

    def _wanted(self, offset: Array, goal: Array, f: Array) -> Array:
        """Return the command before the shield. `offset` is f, which holds `goal`, plus noise."""
        return self.learner.gain.dot(self.y) + offset

    def _filter(self, y: Array, wanted: Array) -> Array:
        return self.ellipsoid_shield.filter(y, self._cautious(y, wanted))

    def _cautious(self, y: Array, wanted: Array) -> Array:
        """While the plant may have changed, lean to the only gain that would survive that."""
        relies_on_data = self.shield.decision is Decision.LEARNED_CERTIFICATE
        if relies_on_data and self.identifier.suspicion >= MORE_THAN_A_PUSH:
            return self.first.gain.dot(y)
        return wanted

    def commit(self, u: Array) -> None:
        """Note the command that went to the plant."""
        self._u = u
        self.past.send(u)

    def maintain(self, has_time: HasTime = always) -> Request | None:
        """Fit, review the gain, and prepare the next commands. Return what to ask the solver."""
        identifier = self.identifier
        if self.certifier.restored:
            self.certifier.admit_restored()
        if identifier.changed or identifier.alarmed:
            self._relearn()
            return None
        if identifier.due and has_time():
            self._digest()
        if not self.paused:
            if identifier.fits != self._reviewed_fits and has_time():
                self._review()
            if self._sample and self.learner.observe(*self._sample):
                self.refresh()
        self._sample = None
        if not self._offsets:
            self._prepare_block()  # now, so that the next command need not
        may_ask = self.learner.wants_request or self.acted or self.steps % BLOCK == 0
        if not may_ask or self.paused or self._exchange.state is not Evaluation.IDLE:
            return None
        certify = self.options.method == "robust" and self._wants_certificate()
        return self._exchange.request(self.y, self.steps, certify=certify)

    def prepare(self, has_time: HasTime = always) -> None:
        """Do now what a later command would have to, after a change of the model or the gain."""

    def _wants_certificate(self) -> bool:
        return self.certifier.wants(self.learner.gain, self.steps, held_back=self.acted)

    def accept(self, result: Result) -> None:
        """Close the open request. Any result is harmless, however late or wrong."""
        is_current = self._exchange.close()
        if self.paused or result.status in UNANSWERED:
            self._reviewed_fits = 0  # so that the learner asks again
        elif is_current and result.status == Status.SOLVED:
            self._exchange.deliver(result, self.y, self.refresh)

    def _digest(self) -> None:
        """Move the waiting samples into the data, and set the margins by what those show."""
        self.identifier.average(self.tracker.load_rate)
        if self.paused or self.identifier.changed or self.identifier.alarmed:
            self.identifier.discard()
        else:
            self.identifier.digest()
        if self.identifier.noisier:  # the bounds that proved them are wrong
            self._distrust_data()
        excess = self._excess()
        if (excess > OUTGROWN * self.widened).any():
            self._widen(np.maximum(HEADROOM * excess, self.widened))
        elif self.widened.any() and not excess.any():
            self._widen(excess)

    def _excess(self) -> Array:
        """Return how far the usual disturbance exceeds the declared one."""
        return self.identifier.excess

    def _widen(self, excess: Array) -> None:
        self.widened = excess
        self.ellipsoid_shield.widen(excess)

    def _review(self) -> None:
        """Show the latest fit to the learner, and then to the tracker."""
        self._reviewed_fits, estimate = self.identifier.fits, self.identifier.estimate
        if estimate is not None:
            ensemble = Ensemble(estimate, self.problem, self._baseline)
            self.learner.review(ensemble)
            self.refresh()
            self._adopt_model(estimate, credible=ensemble.credible)

    def _adopt_model(self, estimate: Estimate, *, credible: bool) -> None:
        if self.identifier.confirmed and credible:
            self.tracker.model = estimate

    def _distrust_data(self) -> None:
        """Give up what the data have proved. A mere suspicion must not cost the guarantee."""
        if self.identifier.refuted:
            self.ellipsoid_shield.refute_learned()
        else:
            self.ellipsoid_shield.retire_learned()

    def _relearn(self) -> None:
        """Start afresh after a change of the plant. After a mere alarm, look into it."""
        self._distrust_data()
        if self.paused:  # learning waits, but safety does not
            return
        if self.identifier.changed:
            self.changes += 1
            self._rejected_before = self.rejected
            self.reset()
        else:
            self.identifier.reconsider()
            self.refresh()

    def _prepare_block(self) -> None:
        """Prepare what the next block of commands adds to ``K y``."""
        K = self.learner.gain
        identifier, estimate = self.identifier, self.identifier.estimate
        settled = self.learner.settled and not identifier.probing
        identifier.settle(wanted_no_more=settled)
        self.exploration.advance(settled=settled, exact=estimate is not None and estimate.exact)
        identifier.average(self.tracker.load_rate)
        self._feedforward = self.tracker.feedforward(K, identifier.mean, self._safe_reach)
        if self.steps - self._trimmed_at >= BLOCK:  # a setpoint may cut each block short
            self._trimmed_at = self.steps
            latest, holding = self.past.command, self.tracker.holding
            void, doubted = self._is_void, self.contradicted
            self.trim.advance(self.y, latest, holding, void=void, doubted=doubted)
        self._offsets = list(self._feedforward + self.exploration.draw(BLOCK) * (not self.paused))

    def _safe_reach(self, line: Line) -> float:
        """Return how far along the line, from 0 to 1, the shield lets the state rest."""
        return largest_reach(self.trim.off(line), self.ellipsoid_shield.admits)
