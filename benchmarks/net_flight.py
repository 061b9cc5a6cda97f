"""One run of the net: a robot with a fault, behind nothing but the public `Controller`."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np

from cadp_ros import Controller
from cadp_ros.config.files import ParameterFile
from cadp_ros.config.rewriting import rewritten
from cadp_ros.config.scenario import Scenario
from cadp_ros.core.arrays import Array
from cadp_ros.offline.world import World

from . import hardware

PUSH_EVERY, PROPOSAL_EVERY = 170, 60  # samples
JUDGED = 20  # samples at the end, in which the miss is taken
HELD = 0.25  # of each setpoint's time, at its end, in which the error counts as that of holding it
ROUNDING = 1e-9


@dataclass(frozen=True)
class Fault(hardware.Fault):
    """What comes *later* begins halfway through the run."""

    jitter: bool = False  # each command comes up to most of a sample late
    quantum: float = 0.0  # of the first half of the state
    noise: float = 1.0  # the sensor's, over its declared bound
    later_load: float = 0.0  # as `load`
    passing: bool = False  # `load` ends halfway
    strength: float = 1.0  # of the actuators, later
    change: float = 0.0  # the largest change of an entry of A, later
    push: float = 0.0  # on each input now and then, as a share of its range
    push_steps: int = 1
    lost: float = 0.0  # the share of the samples
    far: float = 1.0  # the factor on each setpoint's distance from the operating point
    start: float = 0.0  # the share of the way to the first setpoint at which it begins
    proposals: bool = False  # at full scale
    trajectory: float = 0.0  # the share of a setpoint's time in which a path leads to it


class Flight:
    def __init__(self, path: Path, fault: Fault, seed: int, steps: int, task: dict[str, Any]):
        """`task` overrides keys of the simulator."""
        self.controller, self.fault, self.steps = Controller.from_file(path), fault, steps
        self.rng = np.random.default_rng([7, seed])
        self.scenario = self._scenario(path, task | {"seed": seed, "drop_rate": fault.lost})
        self.settings, self.frame = self.scenario.settings, self.scenario.settings.frame
        self.world = World(self.scenario)
        self.half = len(self.frame.state) // 2
        self.range = self.frame.input_max - self.frame.input_min
        self.reading, self.command = self.world.measured, self.frame.input
        self.origin = self.goal = self.frame.state

    def _scenario(self, path: Path, truth: dict[str, Any]) -> Scenario:
        scenario, fault = Scenario.from_file(path, {}, truth), self.fault
        values, rest = scenario.values, scenario.settings.frame.state
        values["input_lag"] += fault.lag * scenario.settings.sample_time
        values["input_delay"] += fault.delay
        values["noise.measurement"] = fault.noise * values["noise.measurement"]
        if fault.friction:  # it takes all of that bound
            values["noise.input"] = 0 * values["noise.input"]
        if fault.start:
            values["initial_state"] = rest + fault.start * (values["references"][0] - rest)
        values["references"] = rest + fault.far * (values["references"] - rest)
        if fault.change:
            moved = fault.change * np.random.default_rng(0).uniform(-1, 1, values["A"].shape)
            values["change.step"], values["change.A"] = self.steps // 2, values["A"] + moved
        return scenario

    @property
    def is_later(self) -> bool:
        return self.world.step >= self.steps // 2

    @property
    def load(self) -> Array:
        fault = self.fault
        share = fault.load * (not (fault.passing and self.is_later))
        return (share + fault.later_load * self.is_later) * self.range

    def aim(self) -> Array:
        """Tell the controller of each new setpoint. Return where the robot should be now."""
        each, period = self.scenario.values["reference_steps"], self.settings.sample_time
        step, travel = self.world.step % each, self.fault.trajectory * each
        if step == 0:
            self.origin, self.goal = self.goal, self.world.reference
            if travel:
                points = np.linspace(0, travel, 12)[1:]
                self.controller.set_trajectory(period * points, [self._on_path(k) for k in points])
            else:
                self.controller.set_reference(self.goal)
        return self._on_path(step) if step < travel else self.goal

    def _on_path(self, step: float) -> Array:
        """The second half of the state is taken for the velocity of the first."""
        travel = self.fault.trajectory * self.scenario.values["reference_steps"]
        share, way = step / travel, self.goal - self.origin
        state = self.origin + share**2 * (3 - 2 * share) * way
        rate = 6 * share * (1 - share) / (travel * self.settings.sample_time)
        state[self.half :] = rate * way[: self.half]
        return state

    def sense(self) -> Array:
        fault, half, y = self.fault, self.half, self.world.measured.copy()
        if fault.quantum:
            y[:half] = fault.quantum * np.round(y[:half] / fault.quantum)
        if fault.differenced:
            y[half:] = (y - self.reading)[:half] / self.settings.sample_time
        self.reading = y
        return y

    def proposal(self) -> Array | None:
        if not self.fault.proposals:
            return None
        if self.world.step % PROPOSAL_EVERY == 0:
            is_low = self.rng.random(len(self.range)) < 0.5
            self._proposed = np.where(is_low, self.frame.input_min, self.frame.input_max)
        return self._proposed

    def actuate(self, u: Array) -> None:
        fault, step, rest = self.fault, self.world.step, self.frame.input
        late = fault.jitter * self.rng.uniform(0.2, 0.8)
        acting, self.command = u + late * (self.command - u), u
        if self.is_later:
            acting = rest + fault.strength * (acting - rest)
        if fault.payload and step == self.steps // 2:
            self.scenario.values["parameters"][0] *= 1 + fault.payload
        if fault.friction:  # it opposes the motion that each input causes
            problem = self.settings.problem
            motion = np.linalg.pinv(problem.B[self.half :]) @ self.world.plant.state[self.half :]
            acting = acting - fault.friction * self.settings.values["noise.input"] * np.sign(motion)
        if step % PUSH_EVERY >= PUSH_EVERY - fault.push_steps:
            acting = acting + fault.push * self.range * (-1) ** (step // PUSH_EVERY)
        self.world.advance(acting + self.load)

    def usage(self, u: Array) -> float:
        """Return the largest share of a limit that the state or the command takes."""
        f = self.frame
        signals, rest = np.append(self.world.plant.state, u), np.append(f.state, f.input)
        ends = np.append(f.state_min, f.input_min), np.append(f.state_max, f.input_max)
        return float(max(((signals - rest) / (end - rest)).max() for end in ends))

    def run(self) -> dict[str, Any]:
        """Under proposals, the cost is the distance from them."""
        controller, world, values = self.controller, self.world, self.settings.values
        n, each = len(self.frame.state), self.scenario.values["reference_steps"]
        Q, R = self.settings.problem.Q[:n, :n], np.atleast_2d(values["cost.R"])
        costs, misses, usages, guaranteed, seconds = [], [], [], [], 0.0
        for step in range(self.steps):
            wanted, y, proposal = self.aim(), self.sense(), self.proposal()
            if step % each == 0:
                hold = world.plant.holding_input(self.goal)
            started = process_time()
            if world.dropped:
                controller.skip()
            u = self.command if world.dropped else controller.step(y, proposal=proposal)
            seconds += process_time() - started
            e, d = self.frame.error(world.plant.state, wanted), u - hold + self.load
            if proposal is not None:
                e, d = 0 * e, u - proposal
            costs.append(self.settings.sample_time * (e @ Q @ e + d @ R @ d))
            misses.append(np.abs(e[: self.half or 1]).max())
            guaranteed.append(controller.status.guaranteed)
            usages.append(self.usage(u))
            if usages[-1] > hardware.FALLEN:
                break
            self.actuate(u)
        status, broken = controller.status, np.array(usages) > 1 + ROUNDING
        is_held = np.arange(len(misses)) % each >= (1 - HELD) * each
        return {
            "cost": float(np.sum(costs)),
            "late cost": float(np.sum(costs[-len(costs) // 4 :])),
            "miss": float(np.mean(misses[-JUDGED:])),
            "held": float(np.linalg.norm(misses * is_held) / np.sqrt(is_held.sum() or 1)),
            "fell": usages[-1] > hardware.FALLEN,
            "broken": int(broken.sum()),
            "excess": max(max(usages) - 1, 0.0),  # the farthest beyond a limit, as a share of it
            "broken while guaranteed": int((broken & guaranteed).sum()),
            "restarts": status.plant_changes,
            "rejected": status.rejected_samples,
            "guaranteed": float(np.mean(guaranteed)),
            "shielded": status.shielded_steps / len(costs),
            "status": f"{status.mode}, {status.learning}" + ", limited" * status.reference_limited,
            "lag named": "model.input_" in status.guarantee,
            "guarantee": status.guarantee,
            "gain": controller.gain.tolist(),
            "step, ms": 1e3 * seconds / len(costs),
        }


def fly(
    path: Path, keys: dict[str, Any], task: dict[str, Any], fault: Fault, seed: int, steps: int
) -> dict[str, Any]:
    """Fly a file with some keys of the controller, and some of the simulator, changed."""
    with tempfile.TemporaryDirectory() as scratch:
        changed = Path(scratch) / path.name
        changed.write_text(rewritten(ParameterFile(path), keys | {"learning.seed": seed}))
        return Flight(changed, fault, seed, steps, task).run()
