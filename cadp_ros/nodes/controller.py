"""`cadp_controller`: one safe command for each sample."""

from collections.abc import Callable
from functools import partial
from time import monotonic

from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from ..config import guarantee
from ..config.files import Keys, blaming
from ..config.parameters import CONTROLLER
from ..config.settings import Settings
from ..errors import InputError
from ..signals.sampling import Sample
from ..signals.wiring import command_wire
from .arguments import Arguments, declare
from .intake import Intake
from .keeper import Keeper
from .ports import Outlet, blank, steady_timer
from .reporter import Reporter
from .solver_client import SolverClient

POLL_PERIOD = 0.004  # seconds; a poll of the solver costs as much as several samples
SUCCESS = TransitionCallbackReturn.SUCCESS


class ControllerNode(LifecycleNode):
    def __init__(self, arguments: Arguments) -> None:
        super().__init__(CONTROLLER.node)
        keys = arguments.keys(CONTROLLER, self)
        self._settings = settings = arguments.settings(keys, self.get_fully_qualified_name())
        values = settings.values
        self._pilot = settings.pilot()
        self._mode, self._polled = "inactive", 0.0
        with blaming(arguments.source and arguments.source.path):
            wire = command_wire(settings, blank)
            # An observer has no publisher at all, so it cannot reach the robot.
            self._outlet = (
                None if values["observe"] else Outlet(self, wire, values["command.frame_id"])
            )
            self._intake = Intake(
                self, settings, self._observe if values["observe"] else self._answer
            )
            self._keeper = Keeper(settings, self.get_logger())
            self._keeper.restore(self._pilot.loop)
        self._solver = SolverClient(self, values["solver.timeout"])
        self._reporter = Reporter(self, settings, self._intake, self._solver, self._keeper)
        declare(self, CONTROLLER, values, self._change)

        self.create_subscription(Float64MultiArray, "reference", self._on_reference, 10)
        for name, act in (
            ("pause", lambda: self._pilot.set_paused(True)),
            ("resume", lambda: self._pilot.set_paused(False)),
            ("reset", lambda: self._pilot.loop.reset()),
        ):
            self.create_service(Trigger, f"~/{name}_learning", partial(self._serve, name, act))
        steady_timer(self, min(max(settings.sample_time, 0.01), 0.05), self._tick)
        for line in guarantee.at_start(settings):
            self.get_logger().info(line)
        if values["autostart"]:
            self.trigger_configure()
            self.trigger_activate()

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._mode = "waiting"
        self._intake.start()
        return SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._stand_down()
        return SUCCESS

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._stand_down()
        return SUCCESS

    def close(self) -> None:
        self._stand_down()
        if self._outlet:
            self._outlet.flush()
        self._keeper.save(self._pilot.loop)
        self._keeper.wait()
        self._solver.close()
        if self._pilot.loop.steps:
            self.get_logger().info(f"the gain at the end: {self._pilot.gain.round(6).tolist()}")

    def _stand_down(self) -> None:
        if self._mode != "inactive":
            self._fall_back()
            self._mode, self._intake.listening = "inactive", False

    def _fall_back(self) -> None:
        fallback = self._settings.values["command.fallback"]
        if self._outlet:
            self._outlet.send(fallback.tolist())
            self._pilot.interrupt(fallback, samples=self._settings.problem.size)

    def _answer(self, sample: Sample) -> None:
        pilot = self._pilot
        if not sample.follows:
            pilot.interrupt(samples=sample.missed)
        command = pilot.step(sample.values)
        assert self._outlet
        self._outlet.send(command.tolist())
        self._mode = "controlling" if pilot.loop.shield.inside else "outside"
        self._learn()

    def _observe(self, sample: Sample) -> None:
        """Learn from the previous sample, now that the command which followed it is known."""
        self._mode = "observing"
        if pair := self._intake.pairer.state(sample):
            previous, command = pair
            if command is not None:
                self._pilot.observe(previous.values, command)
            if command is None or not sample.follows:
                self._pilot.interrupt(samples=sample.missed)
            self._learn()

    def _learn(self) -> None:
        """Do the slower work, after the command has gone."""
        loop, now = self._pilot.loop, monotonic()
        if now - self._polled >= POLL_PERIOD:
            self._polled = now
            self._solver.poll()
        if request := loop.maintain():
            self._solver.submit(request, loop.accept)
        self._reporter.update(self._pilot, self._mode)

    def _tick(self) -> None:
        if self._intake.falls_silent() and self._mode in ("controlling", "outside"):
            self._fall_back()
            self._mode = "fallback"
        self._solver.tick()
        if self._mode == "observing":  # a recording may have ended with work still to do
            self._learn()
        self._keeper.tick(self._pilot.loop)
        self._reporter.update(self._pilot, self._mode)

    def _on_reference(self, message: Float64MultiArray) -> None:
        try:
            self._pilot.set_reference(message.data)
        except InputError as error:
            self.get_logger().error(
                f"ignored a message on reference: {error}", throttle_duration_sec=5
            )

    def _serve(
        self, name: str, act: Callable[[], None], _: Trigger.Request, response: Trigger.Response
    ) -> Trigger.Response:
        act()
        response.success, response.message = True, f"{name} learning: done"
        self.get_logger().info(response.message)
        return response

    def _change(self, changes: Keys) -> None:
        self._settings = settings = Settings(self._settings.given | changes)
        if changes.keys() & {"cost.Q", "cost.R"}:
            self._pilot.set_weights(settings.problem.Q, settings.problem.R)
        self._pilot.set_exploration(settings.values["learning.exploration"])
