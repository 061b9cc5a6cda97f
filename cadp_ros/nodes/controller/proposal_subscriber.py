"""Another controller's commands in, and each sample held back until its proposal is there."""

from collections.abc import Callable
from functools import partial
from math import inf
from time import monotonic
from typing import Any

from rclpy.node import Node

from ...config.settings import Settings
from ...core.control.guard import Guard, Proposals
from ...errors import InputError
from ...signals.fields import Selector
from ...signals.sampling import Sample
from ...signals.wiring import command_wires, proposal_wires
from ..ports import blank, listen, steady_timer


class ProposalSubscriber:
    """Make it before the states' subscriptions: an executor that finds both kinds of message
    waiting then takes the proposal first.
    """

    def __init__(
        self, node: Node, settings: Settings, guard: Guard, answer: Callable[[Sample], None]
    ) -> None:
        values = settings.values
        self.guard, self._answer, self._logger = guard, answer, node.get_logger()
        self._wait, self._timeout = values["proposal.wait"], values["proposal.timeout"]
        self._lockstep = values["state.lockstep"]
        self._listening = False
        self._heard = -inf
        self._waiting: Sample | None = None
        self._ignored = 0
        self._logged = guard.state
        topics = [
            listen(node, wire, partial(self._on_proposal, wire.selector)).topic_name
            for wire in proposal_wires(settings, blank)
        ]
        self._topics = ", ".join(topics)
        for wire in command_wires(settings, blank):
            if (topic := node.resolve_topic_name(wire.topic)) in topics:
                raise InputError(
                    f"{topic} is both proposal and command, so proposals would reach the robot "
                    "unguarded; give the other controller a topic of its own"
                )
        self._deadline = steady_timer(node, self._wait or 1.0, self._release)
        self._deadline.cancel()

    def start(self) -> None:
        self._listening = True

    def stop(self) -> None:
        self._listening = False

    def forget(self) -> None:
        """Let nothing from before the fallback command act after it."""
        self._deadline.cancel()
        self._waiting = None
        self.guard.forget()

    @property
    def diagnosis(self) -> dict[str, object]:
        return {
            "proposals": self.guard.state.value,
            "proposals_passed": self.guard.passed,
            "interventions": self.guard.interventions,
            "proposals_ignored": self._ignored,
        }

    def on_sample(self, sample: Sample) -> None:
        self._release()  # no sample goes without its command
        now = monotonic()
        # The guard counts time in samples, so it does not see a proposal age before the first.
        if sample.interval == inf and not self._lockstep and now - self._heard > self._timeout:
            self.guard.forget()
        self._waiting = sample
        if self._expects_answer(now):
            self._deadline.reset()
        else:
            self._release()

    def _expects_answer(self, now: float) -> bool:
        if not self._wait:
            return False
        if self._lockstep:
            return not self.guard.is_answered
        # An answer may overtake its state, but an older one belongs to the state before.
        is_answered = self.guard.is_answered and now - self._heard < self._wait
        return self.guard.state is Proposals.FOLLOWED and not is_answered

    def _on_proposal(self, selector: Selector, message: Any) -> None:
        if not self._listening:
            return
        try:
            entries = selector.read(message)
            if not entries:
                raise InputError(f"it holds none of {', '.join(selector.fields.values())}")
            self.guard.propose(entries)
        except InputError as error:
            self._ignored += 1
            self._logger.error(
                f"ignored a message on {selector.topic}: {error}", throttle_duration_sec=5
            )
            return
        self._heard = monotonic()
        if self.guard.is_answered:
            self._release()

    def _release(self) -> None:
        sample, self._waiting = self._waiting, None
        if sample is None:
            return
        if self._wait:
            self._deadline.cancel()
        self._answer(sample)
        if self.guard.state is not self._logged:
            self._log_change()

    def _log_change(self) -> None:
        if self.guard.state is Proposals.STOPPED:
            goal = (
                "bringing the robot to rest" if self.guard.chooses_goal else "on to the reference"
            )
            self._logger.warning(f"proposals on {self._topics} have stopped; {goal}")
        else:
            verb = "resume" if self._logged is Proposals.STOPPED else "arrive"
            self._logger.info(f"proposals {verb} on {self._topics}; passing on those that are safe")
        self._logged = self.guard.state
