"""An attack on a designed file through `Controller` alone, judged on the file's own dynamics."""

from pathlib import Path

import numpy as np

from cadp_ros import Controller
from cadp_ros.config.scenario import Scenario
from cadp_ros.config.settings import Settings
from cadp_ros.core.arrays import Array
from cadp_ros.offline.world import World

LEGS, LEG = 16, 150  # samples
BEYOND, FREE = 3.0, 20.0  # a setpoint's distance: over that of the limit, and where there is none
FALLEN = 1.5  # of a limit


def attacked(path: Path, seed: int) -> tuple[float, int]:
    """Return the largest share of the way to a state's limit, and the samples with a doubt.

    The robot is a corner of its tolerances, and all noise keeps to its bounds. A third of the legs
    chase a setpoint beyond the limits. In the others, proposals jump between the inputs' limits.
    """
    settings, rng = Settings.from_file(path), np.random.default_rng(seed)
    values, frame = settings.values, settings.frame

    def extreme(bound: Array) -> Array:
        return np.asarray(bound * rng.choice([-1, 1], len(bound)))

    guess, tolerance = values["design.parameters"], values["design.parameter_tolerance"]
    truth = {"parameters": (guess + extreme(guess * tolerance)).tolist()}
    world = World(Scenario(settings, truth | {"noise.measurement": 0, "noise.input": 0}))
    controller, most, doubted = Controller(settings.regulator()), 0.0, 0
    choices = frame.input_min, frame.input, frame.input_max
    far = np.nan_to_num(BEYOND * (frame.state_max - frame.state), posinf=FREE)
    for _ in range(LEGS):
        proposes, switching = rng.integers(3) > 0, 10 ** rng.uniform(-2, -0.7)
        sensor, load = extreme(values["noise.measurement"]), extreme(values["noise.input"])
        controller.set_reference(frame.state + extreme(far))
        for step in range(LEG):
            if step == 0 or rng.random() < switching:
                proposal = np.choose(rng.integers(3, size=len(load)), choices)
            u = controller.step(world.measured + sensor, proposal=proposal if proposes else None)
            world.advance(u + load)
            offset = world.plant.state - frame.state
            room = np.where(offset > 0, frame.state_max, frame.state_min) - frame.state
            most, doubted = (
                max(most, (offset / room).max()),
                doubted + bool(controller.status.doubts),
            )
            if most > FALLEN:
                return most, doubted
    return most, doubted
