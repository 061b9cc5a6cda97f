"""`cadp_controller`: one safe command for each sample."""

from array import array
from collections.abc import Callable
from functools import partial

from rclpy.lifecycle import LifecycleState, TransitionCallbackReturn
from std_srvs.srv import Trigger

from ...background.link import Background
from ...config import guarantee
from ...config.files import Keys, blaming
from ...config.guarding import make_guard
from ...config.parameters import CONTROLLER
from ...config.settings import Settings
from ...signals.navigation import Navigator
from ...signals.sampling import Sample
from ...signals.wiring import command_wires, undeclared_rounding
from ..arguments import Arguments
from ..ports import Outlet, blank, steady_timer
from .autosave import Autosave
from .chores import Chore, Chores
from .command_rivals import CommandRivals
from .health import Health
from .lifecycle import ManagedNode
from .listeners import Listeners
from .mismatches import Mismatches
from .pose_subscriber import PoseSubscriber
from .proposal_subscriber import ProposalSubscriber
from .reference_subscriber import ReferenceSubscriber
from .reporter import Reporter
from .restarts import Restarts
from .solver_client import SolverClient
from .state_subscriber import StateSubscriber
from .trajectory_subscriber import INACTIVE, TrajectorySubscriber
from .vehicle_markers import FENCE_PERIOD, PLAN_PERIOD, VehicleMarkers

OFTEN, SELDOM = 0.01, 0.04  # seconds between two rounds of a chore
MESSAGES = 3  # that one round takes in from the solver, and sends of a report
SUCCESS = TransitionCallbackReturn.SUCCESS


class ControllerNode(ManagedNode):
    def __init__(self, arguments: Arguments) -> None:
        super().__init__(CONTROLLER.node)
        keys = arguments.keys(CONTROLLER, self)
        self._settings = settings = arguments.settings(keys, self.get_fully_qualified_name())
        values = settings.values
        self._regulator = settings.regulator()
        self._mode = "inactive"
        with blaming(arguments.source and arguments.source.path):
            wires = command_wires(settings, blank)
            # An observer has no publisher at all, so it cannot reach the robot.
            self._outlet = (
                None if values["observe"] else Outlet(self, wires, values["command.frame_id"])
            )
            on_sample: Callable[[Sample], None] = (
                self._observe if values["observe"] else self._answer
            )
            self._guard, self._proposals = None, None
            if values["guard"]:
                self._guard = make_guard(values, self._regulator)
                self._proposals = ProposalSubscriber(self, settings, self._guard, self._answer)
                on_sample = self._proposals.on_sample
            self._subscriber = StateSubscriber(self, settings, on_sample)
            listeners = Listeners(self, self._outlet.publishers) if self._outlet else None
            rounding = undeclared_rounding(settings, wires) if self._outlet else ""
            rivals = CommandRivals(self, self._outlet) if self._outlet else None
            mismatches = Mismatches(self, settings)
            self._health = Health(
                self._regulator, self._subscriber, mismatches, listeners, rivals, rounding
            )
            self._autosave = Autosave(settings, self._health, self.get_logger())
            self._autosave.restore(self._regulator, self.get_fully_qualified_name())
        self._regulator.link = self._learner = Background(self._regulator, solves=False)
        self._solver = SolverClient(self, values["solver.timeout"])
        self._navigator = (
            Navigator(settings, self._regulator, self._guard) if settings.pose else None
        )
        self._reporter = Reporter(
            self,
            settings,
            self._regulator,
            self._subscriber,
            self._health,
            self._solver,
            self._autosave,
            self._proposals,
            self._navigator,
        )
        self.declare(CONTROLLER, values, settings.sizes, self._change)

        self._restarts = Restarts(self, settings, self._regulator)
        self._references = ReferenceSubscriber(self, (self._guard or self._regulator).set_reference)
        self._trajectories = TrajectorySubscriber(
            self,
            settings,
            self._regulator,
            lambda: self._mode != "inactive",
            lambda: self._health.is_silent,
        )
        self._poses = self._navigator and PoseSubscriber(
            self,
            self._navigator,
            self._subscriber,
            lambda: INACTIVE if self._mode == "inactive" else self._trajectories.obstacle(),
            self._is_controlling,
        )
        for name, act in (
            ("pause", lambda: self._regulator.set_paused(True)),
            ("resume", lambda: self._regulator.set_paused(False)),
            ("reset", self._reset),
        ):
            self.create_service(Trigger, f"~/{name}_learning", partial(self._serve, name, act))
        period = min(max(settings.sample_time, 0.01), 0.05)
        self._chores = Chores(self._list_chores(), patience=period / 2)
        steady_timer(self, period, self._tick)
        for line in guarantee.at_start(settings, self._regulator):
            self.get_logger().info(line)
        if values["autostart"]:
            self.trigger_configure()
            self.trigger_activate()

    def _list_chores(self) -> list[Chore]:
        regulator, solver = self._regulator, self._solver
        seldom: list[Callable[[], None]] = [
            self._health.tick,
            self._references.tick,
            self._trajectories.tick,
            solver.tick,
            partial(self._autosave.tick, regulator),
        ]
        often: list[Callable[[], object]] = [
            *[solver.poll] * MESSAGES,
            self._learner.report,
            self._ask_solver,
            lambda: self._reporter.update(self._mode),
            *[self._reporter.send_one] * MESSAGES,
        ]
        chores = [Chore(act, SELDOM) for act in seldom] + [Chore(act, OFTEN) for act in often]
        if self._poses:
            markers = VehicleMarkers(
                self, self._settings, regulator, self._subscriber, self._is_controlling
            )
            chores += [
                Chore(self._poses.tick, OFTEN),
                Chore(markers.show_fence, FENCE_PERIOD),
                Chore(markers.show_plan, PLAN_PERIOD),
            ]
        return chores

    def _is_controlling(self) -> bool:
        return self._mode in ("controlling", "outside")

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._mode = "waiting"
        self._regulator.try_again()
        self._subscriber.start()
        self._health.start()
        if self._proposals:
            self._proposals.start()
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
        self._reporter.send_all()
        self._learner.catch_up()
        self._autosave.save(self._regulator)
        self._autosave.close()
        self._solver.close()
        self._learner.close()
        if self._regulator.status.steps:
            self.get_logger().info(f"the gain at the end: {self._regulator.gain.round(6).tolist()}")

    def _stand_down(self) -> None:
        if self._mode != "inactive":
            self._fall_back()
            self._trajectories.stand_down()
            if self._poses:
                self._poses.stand_down()
            self._mode, self._subscriber.listening = "inactive", False
            if self._proposals:
                self._proposals.stop()

    def _fall_back(self) -> None:
        fallback = self._regulator.fallback
        if self._proposals:
            self._proposals.forget()
        if self._outlet and self._regulator.has_fallback:
            self._outlet.send(fallback.tolist())
            self._regulator.interrupt(fallback, samples=self._regulator.settling)
        else:
            self._regulator.goals.fall_back()

    def _answer(self, sample: Sample) -> None:
        regulator = self._regulator
        self._health.check_sample()
        self._restarts.before(sample)
        if not sample.follows:
            regulator.interrupt(samples=sample.missed)
        x = memoryview(array("d", sample.values))  # quicker to make than NumPy's array
        command = self._guard.step(x, sample.missed) if self._guard else regulator.step(x)
        assert self._outlet
        self._outlet.send(command.tolist())
        self._mode = regulator.mode
        self._restarts.after()
        self._trajectories.note_sample()
        if self._navigator:
            self._navigator.command = command
        self._reporter.decided(command)
        self._chores.do_some()

    def _observe(self, sample: Sample) -> None:
        """Learn from the previous sample, now that the command which followed it is known."""
        self._mode = "observing"
        self._health.check_sample()
        if pair := self._subscriber.pairer.state(sample):
            previous, command = pair
            if command is not None:
                self._regulator.observe(previous.values, command)
            if command is None or not sample.follows:
                self._regulator.interrupt(samples=sample.missed)
            self._chores.do_some()

    def _ask_solver(self) -> None:
        if request := self._regulator.maintain():
            self._solver.submit(request, self._regulator.accept)

    def _tick(self) -> None:
        if self._subscriber.falls_silent():
            self._health.tick()  # so that no status tells of the silence without its cause
            if self._is_controlling():
                self._fall_back()
                self._mode = "fallback"
        self._chores.catch_up()

    def _reset(self) -> None:
        self._regulator.reset()
        self._health.forget_data()
        self._autosave.forget_data()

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
            self._regulator.set_weights(settings.problem.Q, settings.problem.R)
        self._regulator.set_exploration(settings.values["learning.exploration"])
