"""What the controller says of itself: its status topics, `/diagnostics` and the log."""

from collections import deque
from collections.abc import Callable
from functools import partial
from time import monotonic

from cadp_interfaces.msg import ControllerStatus, ShieldDecision
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node
from visualization_msgs.msg import Marker

from ...config.settings import Settings
from ...core.arrays import Array
from ...core.control.regulator import Regulator
from ...core.control.status import Status
from ...signals.navigation import Navigator
from ..action import flat
from .autosave import Autosave
from .health import Health
from .marker import ellipsoid_marker
from .proposal_subscriber import ProposalSubscriber
from .solver_client import SolverClient
from .state_subscriber import StateSubscriber

# fmt: off
DIAGNOSED = (
    "mode", "margin", "shield_activity", "noise_share", "learning", "exploration", "excitation",
    "rejected_samples", "lost_samples", "plant_changes", "certificates", "solver", "evaluations",
)
# fmt: on
LOOK = 0.04  # seconds within which any news goes out; a new mode or doubt does at once
OUT_OF_REACH = "the setpoint is out of reach; approaching it as far as is safe"
NO_LEARNER = "the learner has died or hangs, and is restarted; controlling with its last gain"
SHORTFALLS = {
    "slowed": "the trajectory is slowed, to stay on its path within the limits",
    "cut short": "the trajectory is cut short by a limit or the fallback, at its last safe point",
}


class Reporter:
    def __init__(
        self,
        node: Node,
        settings: Settings,
        regulator: Regulator,
        subscriber: StateSubscriber,
        health: Health,
        solver: SolverClient,
        autosave: Autosave,
        proposals: ProposalSubscriber | None,
        navigator: Navigator | None,
    ) -> None:
        self._regulator, self._proposals, self._navigator = regulator, proposals, navigator
        self._node, self._settings, self._health = node, settings, health
        self._subscriber, self._solver, self._autosave = subscriber, solver, autosave
        self._status = node.create_publisher(ControllerStatus, "~/status", 100)
        self._shield = node.create_publisher(ShieldDecision, "~/shield", 100)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._marker = node.create_publisher(Marker, "~/ellipsoid", 1)
        self._diagnosed = self._looked = 0.0
        self._version: object = None
        self._urgent: object = None
        self._outbox: deque[Callable[[], None]] = deque()  # what is left of the latest report
        self._counts = {"steps": 0, "shielded": 0, "rejected": 0, "changes": 0, "dropped": 0}
        self._activity = 0.0
        self._doubts: tuple[str, ...] = ()
        self._standing: dict[str, str] = {}

    def decided(self, command: Array) -> None:
        """Tell of one command, if anyone listens."""
        if self._shield.get_subscription_count():
            kernel = self._regulator.kernel
            message = ShieldDecision(
                step=kernel.memory.steps,
                decision=kernel.decision.value,
                acted=kernel.memory.acted,
                command=flat(command),
            )
            message.header.stamp = self._node.get_clock().now().to_msg()
            self._shield.publish(message)

    def update(self, mode: str) -> None:
        """Make a report if something has changed, or the period is over. `send_one` sends it."""
        regulator, now = self._regulator, monotonic()
        is_due = now - self._diagnosed >= self._settings.values["status.period"]
        urgent = mode, regulator.kernel.doubts
        if not is_due and urgent == self._urgent and now < self._looked + LOOK:
            return
        self._urgent, self._looked = urgent, now
        own = regulator.status
        version = (
            regulator.report.gain.tobytes(),
            next(iter(regulator.report.certificates)),
            mode,
            (own.doubts, own.learning, own.plant_changes, own.trajectory, own.warnings),
            "idle" if self._solver.state == "solving" else self._solver.state,
            regulator.faults,
        )
        if not is_due and version == self._version:
            return
        self._version = version
        self.send_all()
        events = self._events(own, regulator.report.dropped) if is_due else {}
        status = self._describe(regulator, own, mode)
        warnings = self._warnings(status, own, is_faulty=bool(regulator.faults)) | events
        self._outbox.append(partial(self._publish, status, warnings))
        if is_due or own.doubts != self._doubts:
            self._doubts = own.doubts
            self._outbox.append(partial(self._diagnose, status, own, warnings))
        if is_due:
            self._diagnosed = now
            self._outbox.append(partial(self._mark, status))

    def send_one(self) -> None:
        """All the messages of a report at once would hold up a sample."""
        if self._outbox:
            self._outbox.popleft()()

    def send_all(self) -> None:
        while self._outbox:
            self.send_one()

    def _publish(self, status: ControllerStatus, warnings: dict[str, str]) -> None:
        self._status.publish(status)
        self._log(warnings, status)

    def _mark(self, status: ControllerStatus) -> None:
        if self._marker.get_subscription_count():
            certificate = self._regulator.certificate
            self._marker.publish(ellipsoid_marker(certificate, self._settings, status.header))

    def _describe(self, regulator: Regulator, own: Status, mode: str) -> ControllerStatus:
        report, certificate = regulator.report, regulator.certificate
        explores = own.mode != "outside" and not regulator.paused
        has_setpoint = not (self._proposals and self._proposals.guard.chooses_goal)
        # A path has no times that it could miss.
        is_on_time = self._navigator and self._navigator.has_path and own.trajectory == "slowed"
        status = ControllerStatus(
            mode=mode,
            steps=own.steps,
            states=self._settings.long_names,
            inputs=self._settings.inputs,
            gain=flat(regulator.gain),
            value=flat(regulator.value),
            certificate_gain=flat(certificate.gain),
            certificate_p=flat(certificate.P),
            certificate_level=float(certificate.level),
            certificates=report.kept,
            margin=regulator.margin,
            shield_activity=self._activity,
            noise_share=own.noise_share,
            guaranteed=own.guaranteed,
            guarantee=own.guarantee,
            reference_limited=own.reference_limited and has_setpoint and not is_on_time,
            learning=own.learning,
            exploration=regulator.kernel.law.exploration * explores,
            excitation=report.excitation,
            rejected_samples=own.rejected_samples,
            lost_samples=self._subscriber.sampler.lost,
            plant_changes=own.plant_changes,
            solver=self._solver.state,
            solver_message=self._solver.message,
            evaluations=self._solver.evaluations,
        )
        status.header.stamp = self._node.get_clock().now().to_msg()
        return status

    def _events(self, own: Status, dropped: int) -> dict[str, str]:
        """Return what has happened in the last period."""
        totals = own.steps, own.shielded_steps, own.rejected_samples, own.plant_changes, dropped
        counts = dict(zip(self._counts, totals, strict=True))
        new = {key: max(count - self._counts[key], 0) for key, count in counts.items()}
        self._counts, self._activity = counts, min(new["shielded"] / max(new["steps"], 1), 1.0)
        texts = {
            "changes": "the plant has changed; learning it again from the start",
            "rejected": "samples beyond the declared bounds (a push?) were kept out of the data",
            "dropped": "the learned gain did worse than the first one, and was dropped",
        }
        return {key: text for key, text in texts.items() if new[key]}

    def _warnings(
        self, status: ControllerStatus, own: Status, *, is_faulty: bool
    ) -> dict[str, str]:
        warnings = dict(self._health.warnings)
        if self._health.is_silent and status.guarantee != self._subscriber.fault:
            sent = "; sent the fallback command" if status.mode == "fallback" else ""
            warnings["state"] = status.guarantee + sent
        elif not status.guaranteed:
            warnings["guarantee"] = status.guarantee
        if self._autosave.notice and not is_faulty:
            warnings["memory"] = self._autosave.notice
        if own.learning == "restarting":
            warnings["learner"] = NO_LEARNER
        if status.solver not in ("idle", "solving"):
            warnings["solver"] = status.solver_message
        if status.reference_limited:
            warnings["reference"] = SHORTFALLS.get(own.trajectory, OUT_OF_REACH)
        if own.warnings and status.mode in ("controlling", "outside"):
            warnings |= {text: text for text in own.warnings}
        return warnings

    def _log(self, warnings: dict[str, str], status: ControllerStatus) -> None:
        """Log each condition when it begins and when it ends."""
        logger = self._node.get_logger()
        for key, text in warnings.items():
            if self._standing.get(key) != text:
                logger.warning(text)
        recoveries = {
            "state": not self._subscriber.silent and "states arrive again",
            "guarantee": status.guaranteed and "the guarantee holds again",
            "learner": "the learner is back; learning goes on",
            "solver": "sdp_server is there; learning goes on",
        }
        for key in self._standing.keys() - warnings.keys():
            if recovery := recoveries.get(key):
                logger.info(recovery)
        self._standing = warnings

    def _diagnose(self, status: ControllerStatus, own: Status, warnings: dict[str, str]) -> None:
        texts = [*warnings.values(), *filter(None, [self._autosave.trouble])]
        level = DiagnosticStatus.WARN if texts else DiagnosticStatus.OK
        node, full_name = self._node, self._node.get_fully_qualified_name()
        entry = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if status.mode in ("fallback", "outside") else level,
            name=node.get_name() if node.get_namespace() == "/" else full_name,
            hardware_id=full_name,
            message=". ".join(texts) or status.mode,
            values=[KeyValue(key=key, value=str(getattr(status, key))) for key in DIAGNOSED],
        )
        others = {
            "gain": list(status.gain),
            "guaranteed": status.guaranteed,
            "doubts": ", ".join(own.doubts),
            "warnings": "\n".join(own.warnings),
            "trajectory": own.trajectory,
            "command_heard": self._health.command_heard,
            "shield_heard": self._shield.get_subscription_count() > 0,
            **(self._proposals.diagnosis if self._proposals else {}),
        }
        entry.values.extend(KeyValue(key=key, value=str(value)) for key, value in others.items())
        self._diagnostics.publish(DiagnosticArray(header=status.header, status=[entry]))
