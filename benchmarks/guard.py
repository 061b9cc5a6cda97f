"""The cart-pole of `cadp demo guard` under random policies, with and without DDS."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cadp_ros.config.scenario import Scenario, find, variant
from cadp_ros.offline.policy import phases
from cadp_ros.offline.run import Run
from cadp_ros.offline.simulation import simulate

HOLDS = (50, 1)
FURTHER_SEEDS = (1, 2, 3)


def measure(runner: Callable[[Scenario], Run], hold: int, seed: int) -> dict[str, Any]:
    preset = variant("guard")
    changes = preset.simulator | {"policy.hold": hold, "seed": seed}
    run = runner(Scenario.from_file(find("guard"), preset.controller, changes))
    gentle, random, silent = (slice(start, end) for _, start, end in phases(run.scenario))
    x, frame = run.parts[0], run.scenario.settings.frame
    return {
        "broken": run.violations,
        "rail, %": 100 * float(np.ptp(x[random, 0]) / (frame.state_max - frame.state_min)[0]),
        "nearest to its end, mm": 1000 * float(frame.state_max[0] - np.abs(x[:, 0]).max()),
        "random replaced, %": 100 * float(run.intervened[random].mean()),
        "gentle replaced": int(run.intervened[gentle].sum()),
        "rests after, m": float(abs(x[-1, 0] - x[silent.start, 0])),
        "speed at the end": float(abs(x[-1, 2])),
    }


def guard() -> dict[str, dict[str, Any]]:
    from cadp_ros.nodes.demo import demo

    table = {f"hold {hold}, DDS": measure(demo, hold, 0) for hold in HOLDS}
    return table | {
        f"hold {hold}, seed {seed}": measure(simulate, hold, seed)
        for hold in HOLDS
        for seed in FURTHER_SEEDS
    }
