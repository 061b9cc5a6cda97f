"""One controller on a robot of its own, with each step timed."""

from collections.abc import Iterator
from time import perf_counter, sleep

import numpy as np

from cadp_ros import Controller
from cadp_ros.config.scenario import Scenario
from cadp_ros.core.arrays import Array
from cadp_ros.offline.world import World

from .contenders import ClippedLqr, Contender
from .robot_peers import Model

ROUNDING = 1e-9  # by which a command may pass its limit
LONGEST_PROPOSAL = 50  # samples


def corners(scenario: Scenario) -> Iterator[Array]:
    """Yield full-scale proposals: random corners of the inputs' box, held for random stretches."""
    frame, rng = scenario.settings.frame, np.random.default_rng(0)
    while True:
        corner = np.where(rng.random(len(frame.input)) < 0.5, frame.input_min, frame.input_max)
        yield from [corner] * rng.integers(1, LONGEST_PROPOSAL, endpoint=True)


class Flight:
    """All flights of one scenario meet the same setpoints and the same noise."""

    def __init__(self, scenario: Scenario, model: Model, contender: Contender) -> None:
        self._settings, self._holds, self._world = scenario.settings, model.holds, World(scenario)
        self._contender, self._reference = contender, b""
        self.seconds: list[float] = []
        self.cost, self.broken, self._bound = 0.0, 0, 0

    def step(self, pause: float = 0.0) -> None:
        world, contender = self._world, self._contender
        if world.reference.tobytes() != self._reference:
            self._reference = world.reference.tobytes()
            contender.set_reference(world.reference)
        if pause:
            sleep(pause)
        u = self._timed(world.measured)
        if isinstance(contender, ClippedLqr):
            self._bound += contender.limit_bound()
        self._judge(world.plant.state, u)
        world.advance(u)

    def _timed(self, y: Array) -> Array:
        step = self._contender.step
        began = perf_counter()
        u = step(y)
        self.seconds.append(perf_counter() - began)
        return u

    def _judge(self, x: Array, u: Array) -> None:
        problem, frame = self._settings.problem, self._settings.frame
        e, d = frame.error(x, self._world.reference), u - self._holds[self._reference]
        self.cost += frame.sample_time * (e @ problem.Q @ e + d @ problem.R @ d)
        self.broken += not (
            ((frame.state_min <= x) & (x <= frame.state_max)).all()
            and ((frame.input_min - ROUNDING <= u) & (u <= frame.input_max + ROUNDING)).all()
        )

    @property
    def bound(self) -> int:
        """The steps in which a limit bound. A status is not read between steps, as it may wait."""
        contender = self._contender
        return contender.status.shielded_steps if isinstance(contender, Controller) else self._bound


class Guarded(Flight):
    """Our controller under full-scale proposals."""

    def __init__(self, scenario: Scenario, model: Model, controller: Controller) -> None:
        super().__init__(scenario, model, controller)
        self._step, self._proposals = controller.step, corners(scenario)

    def _timed(self, y: Array) -> Array:
        step, proposal = self._step, next(self._proposals)
        began = perf_counter()
        u = step(y, proposal=proposal)
        self.seconds.append(perf_counter() - began)
        return u
