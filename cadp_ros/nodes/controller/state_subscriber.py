"""State topics in, samples and silences out."""

from collections.abc import Callable, Mapping
from functools import partial
from math import inf
from time import monotonic, time
from typing import Any

from rclpy.node import Node

from ...config.settings import Settings
from ...errors import InputError
from ...signals.assembly import SKEW
from ...signals.derivatives import Differentiator
from ...signals.fields import Selector
from ...signals.pairing import Pairer
from ...signals.sampling import Sample, Sampler
from ...signals.staleness import Staleness
from ...signals.stamps import Age
from ...signals.wiring import command_wires, state_wires
from ..ports import blank, listen
from .axes import Axes
from .clocks import Clocks
from .copies import FirstCopies
from .state_topic import StateTopic

BACKLOG = 0.05  # seconds of states that may queue during a stall


class StateSubscriber:
    def __init__(self, node: Node, settings: Settings, on_sample: Callable[[Sample], None]) -> None:
        values = settings.values
        self._node, self._settings, self._on_sample = node, settings, on_sample
        self._clock, self._timeout = node.get_clock(), values["state.timeout"]
        self.sampler = Sampler.of(settings, lockstep=values["state.lockstep"])
        self.pairer = Pairer(len(settings.inputs), settings.sample_time)
        self._differentiator = Differentiator(settings)
        self._age = Age(settings.sample_time, values["model.input_delay"])
        self._staleness = Staleness(settings)
        self._use_stamps = values["state.time"] == "stamp"
        self.listening = False
        self.silent = False  # no sample for longer than the timeout
        self._overdue = False
        self._heard = self._sampled = monotonic()
        self._complaint = ""
        self.rivalry = ""  # names the publishers that send the same part of the state
        self._switched = False  # a part comes from another publisher than in the last sample
        self._clocks = Clocks(node, settings)
        self._sim_time = False
        depth = max(10, round(BACKLOG / settings.sample_time))
        self._topics = [
            StateTopic(node, settings, wire, self._on_state, depth)
            for wire in state_wires(settings, blank)
        ]
        self._axes = Axes(node, settings) if settings.pose else None
        # To a history, a plant that truly starts at rest must not seem to have gaps.
        self._copies = (
            None if settings.problem.history.depth else FirstCopies(node, self._topics[0].name)
        )
        if values["observe"]:
            for wire in command_wires(settings, blank):
                listen(node, wire, partial(self._on_command, wire.selector), depth)

    def start(self) -> None:
        self.sampler.restart()
        self.listening, self.silent, self._sampled = True, False, monotonic()
        self._sim_time = self._clock.ros_time_is_active

    def tick(self) -> None:
        """Look at the publishers, as far as that is due."""
        for topic in self._topics:
            topic.tick()
        self._note_rivalry()
        keeps_own_time = self.sampler.lockstep or self._settings.values["observe"]
        self._clocks.tick(self._topics, keeps_own_time=keeps_own_time)

    def _note_rivalry(self) -> None:
        self.rivalry = next((topic.rivalry for topic in self._topics if topic.rivalry), "")

    def falls_silent(self) -> bool:
        """Do what is due by now, and say whether a silence has just begun. Call it often."""
        if not self.listening:
            return False
        self._sim_time, now = self._clock.ros_time_is_active, monotonic()
        if sample := self.sampler.release(now - self._heard):
            self._deliver(sample)
        # It takes two looks, so that states which wait behind this timer are read first.
        was_overdue, self._overdue = self._overdue, now - self._sampled > self._timeout
        if self.silent or not (was_overdue and self._overdue):
            return False
        self.silent = True
        self.sampler.restart()
        return True

    @property
    def frame_id(self) -> str:
        """The frame of a vehicle's place. It is empty while that is unknown."""
        return self._axes.frame_id if self._axes else ""

    @property
    def fault(self) -> str:
        """What is wrong with the stamps, the rate or the age of the states, if anything."""
        timing = self.sampler.wrong_stamps or self.sampler.wrong_pace or self._age.fault
        return timing or (self.stale_parts if self._staleness.spoils_data else "")

    @property
    def stale_parts(self) -> str:
        """Says so if the age of some readings exceeds their noise, which voids the guarantee."""
        return self._staleness.fault

    @property
    def doubtful(self) -> bool:
        """Whether the latest states may be the beginning of a fault."""
        return self._age.doubtful or (self.sampler.pace.doubtful and not self.sampler.lockstep)

    def explain_silence(self, mismatch: str) -> str:
        """`mismatch` names a publisher that cannot be heard, if there is one."""
        assembler, quiet = self.sampler.assembler, monotonic() - self._heard
        usual = self.sampler.pace.interval * self._settings.sample_time
        still_coming = quiet < self._timeout + 2 * usual
        if still_coming and (cause := self.sampler.wrong_stamps or self.sampler.wrong_pace):
            return cause
        topics = ", ".join(topic.name for topic in self._topics)
        text = f"no usable state on {topics} for {self._timeout:g} s"
        if cause := self._complaint or mismatch:
            return f"{text}: {cause}"
        if self._heard <= self._sampled + self._timeout / 2:
            return f"{text}; check the publisher, the topic's name and state.type"
        if assembler.apart == "stamps":
            return (
                f"{text}: the stamps of its parts are more than {SKEW} samples apart; if all "
                "still arrive, stamp them from one clock, or set state.time: arrival"
            )
        if assembler.apart:
            return f"{text}: its parts arrive more than {SKEW} samples apart; send them together"
        lacking = [self._settings.states[entry] for entry in assembler.lacking]
        return f"{text}; messages arrive, but without new, finite values of {', '.join(lacking)}"

    def _now(self) -> float:
        return (self._sim_time and self._clock.now().nanoseconds * 1e-9) or monotonic()

    def _unusable(self, selector: Selector, complaint: str) -> list[tuple[int, float]]:
        self._complaint = complaint
        self._node.get_logger().error(complaint, throttle_duration_sec=5)
        return [(entry, float("nan")) for entry in selector.fields]

    def _on_state(self, topic: StateTopic, message: Any, info: Mapping[str, Any]) -> None:
        if not self.listening:
            return
        self._heard, selector = monotonic(), topic.selector
        try:
            sent = selector.read(message)
        except InputError as error:
            sent = self._unusable(selector, f"{error}. It comes from {topic.sender(info)}")
        entries = topic.claims.admit(sent, info, self._heard)
        if topic.claims.has_news:
            self._switched |= topic.claims.take_switch()
            topic.look()
            self._note_rivalry()
        if sent and not entries:
            if self.silent and not self._complaint:
                self._complaint = (
                    f"only {topic.sender(info)} sends, which was the rival of another publisher; "
                    "stop it, and check the robot's driver"
                )
            return
        stamp, now = selector.stamp(message) if self._use_stamps else None, self._now()
        if entries:
            topic.latest = stamp, now, info
            if self._axes:
                self._axes.note(selector, message)
        sample = self.sampler.offer(entries, stamp, now)
        # Under such stamps, single commands would alternate with the fallback.
        if sample and not (self.silent and self.sampler.wrong_stamps):
            self._deliver(sample)

    def _on_command(self, selector: Selector, message: Any) -> None:
        try:
            entries = selector.read(message)
        except InputError as error:
            entries = self._unusable(selector, str(error))
        self.pairer.command(entries, self._now())

    def _deliver(self, sample: Sample) -> None:
        self._sampled, self.silent, self._overdue, self._complaint = monotonic(), False, False, ""
        if self._switched:  # no derivative and no lesson may span two publishers
            sample, self._switched = sample._replace(follows=False, interval=inf), False
        if sample.stamped and self._can_age():
            self._age.add((sample.arrival if self._sim_time else time()) - sample.time)
        sample = self._differentiator.apply(self._copies.apply(sample) if self._copies else sample)
        self._staleness.add(sample)
        self._on_sample(sample)

    def _can_age(self) -> bool:
        """A plant in lockstep waits for its answer, and a recording runs ahead of its observer."""
        is_replay = self._sim_time and self._settings.values["observe"]
        return not (self.sampler.lockstep or is_replay)
