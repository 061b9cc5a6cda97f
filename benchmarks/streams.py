"""Streams of short trajectories, as MoveIt Servo and teleoperation send them."""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from cadp_ros.config.scenario import Scenario, find
from cadp_ros.config.settings import Settings
from cadp_ros.core.arrays import Array
from cadp_ros.core.solver.evaluation import evaluate
from cadp_ros.offline.design.changes import revised
from cadp_ros.offline.design.main import design
from cadp_ros.offline.world import World

MOVING, RESTING = 3.0, 8.0  # seconds
WINDOW = 0.1  # seconds on either side of now, in a rolling window


class Sender(NamedTuple):
    kind: str  # "absolute", "relative" or "window"
    every: int  # samples
    has_velocities: bool
    latency: int = 0  # the age of the reading that a relative point starts from


def mass(Q: list[float], R: float, noise: float = 1e-4) -> Scenario:
    """A unit mass at 100 Hz, which is truly a tenth lighter."""
    A, B = np.array([[1, 0.01], [0, 1]]), np.array([5e-5, 0.01])
    keys = {
        "sample_time": 0.01,
        "states": ["slide/position", "slide/velocity"],
        "inputs": ["force"],
        "design.A": A.tolist(),
        "model.B": B.tolist(),
        "model.B_tolerance": 0.15,
        "limits.state_max": [3.0, 2.0],
        "limits.input_max": 20.0,
        "cost.Q": Q,
        "cost.R": [R],
        "noise.measurement": [noise, 10 * noise],
        "safety.region": "model",
    }
    draft = Settings(keys, draft=True)
    settings = revised(draft, design(draft).changes, draft=False)
    return Scenario(settings, {"A": A.tolist(), "B": (1.1 * B).tolist()})


def follow(
    scenario: Scenario, sender: Sender, speed: float, resting: float = RESTING
) -> dict[str, float]:
    """Stream a steady speed for the first joint, and then fall silent."""
    settings, world = scenario.settings, World(scenario)
    regulator, period = settings.regulator(), settings.sample_time
    frame, interval = settings.frame, sender.every * period
    velocity = next(v for v, position in frame.velocities.items() if position == 0)
    readings: deque[Array] = deque([world.measured] * 3, maxlen=3)
    start, last, places, commands = world.plant.state[0], 0.0, [], []
    for step in range(round((MOVING + resting) / period)):
        readings.appendleft(world.measured)
        commands.append(regulator.step(world.measured))
        if request := regulator.maintain():
            regulator.accept(evaluate(request))
        world.advance(commands[-1])
        places.append(world.plant.state[0])
        if step * period >= MOVING or step % sender.every:
            continue
        times = np.array([interval])
        if sender.kind == "window":
            times = np.arange(-WINDOW, WINDOW + interval, interval)
        states = np.tile(frame.state, (len(times), 1))
        now = start + speed * step * period
        states[:, 0] = speed * times + (
            readings[sender.latency][0] if sender.kind == "relative" else now
        )
        states[:, velocity], last = speed, states[-1, 0]
        given = np.zeros(states.shape, bool)
        given[:, 0], given[:, velocity] = True, sender.has_velocities
        regulator.set_trajectory(times, states, given=given)
    moving = round(MOVING / period)
    return {
        "speed": (places[moving - 1] - start) / (speed * MOVING),
        "overshoot": max(np.sign(speed) * (np.array(places[moving:]) - last)),
        "miss": abs(places[-1] - last),
        "is guaranteed": regulator.status.guaranteed,
    }


def senders(intervals: tuple[int, ...]) -> Iterator[Sender]:
    for every, has_velocities in product(intervals, (True, False)):
        yield Sender("absolute", every, has_velocities)
        yield Sender("window", every, has_velocities)
        yield from (Sender("relative", every, has_velocities, latency) for latency in (0, 1))


ROBOTS: dict[str, tuple[Callable[[], Scenario], float]] = {
    "mass, gentle gain": (lambda: mass([10.0, 1.0], 0.1), 0.5),
    "mass, stiff gain": (lambda: mass([1000.0, 10.0], 0.01), 0.5),
    "`arm`": (lambda: Scenario.from_file(find("arm"), {}, {}), 0.25),
    "`cartpole`": (lambda: Scenario.from_file(find("cartpole"), {}, {}), 0.25),
}


def streams() -> dict[str, dict[str, Any]]:
    table = {}
    for name, (make, speed) in ROBOTS.items():
        scenario = make()
        runs = {sender: follow(scenario, sender, speed) for sender in senders((1, 2, 5, 20, 50))}
        for kind in ("absolute", "relative", "window"):
            own = [run for sender, run in runs.items() if sender.kind == kind]
            table[f"{name}, {kind}"] = {
                "least speed": min(run["speed"] for run in own),
                "most": max(run["speed"] for run in own),
                "overshoot": max(run["overshoot"] for run in own),
                "miss at rest": max(run["miss"] for run in own),
            }
    return table
