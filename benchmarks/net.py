"""A record of what the controller does for each robot, region and fault, to compare releases by."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from .net_flight import Fault, fly
from .net_robots import Keys, design_file

Row = dict[str, Any]
COST, SHARE = 0.01, 0.02  # relative change of a cost, and change of a share, that are noticeable
MISS, LEAST_MISS = 2.0, 1e-3  # so is a miss that changes by this factor and this amount
HELD = 1.25  # the factor for the error at which setpoints are held
REJECTED, LEAST_REJECTED = 1.5, 5  # and such a change of the rejected samples
EXACTLY = ("fell", "broken", "broken while guaranteed", "restarts", "status", "lag named")

FAULTS = {
    "none": Fault(),
    "lag 1": Fault(lag=1),
    "lag 2.5": Fault(lag=2.5),
    "lag 10": Fault(lag=10),
    "delay 1": Fault(delay=1),
    "delay 2": Fault(delay=2),
    "delay 10": Fault(delay=10),
    "jitter": Fault(jitter=True),
    "differenced": Fault(differenced=True),
    "coarse": Fault(quantum=0.003),
    "coarse differenced": Fault(quantum=0.001, differenced=True),
    "noisier": Fault(noise=5),
    "friction": Fault(friction=1),
    "much friction": Fault(friction=4),
    "load": Fault(load=0.25),
    "small load": Fault(load=0.03),
    "later load": Fault(later_load=0.25),
    "later small load": Fault(later_load=0.012),
    "passing load": Fault(load=0.25, passing=True),
    "payload": Fault(payload=0.3),
    "weaker": Fault(strength=0.62),
    "change": Fault(change=0.1),
    "slight change": Fault(change=0.02),
    "change far out": Fault(change=0.05, far=3),
    "pushes": Fault(push=0.3),
    "long pushes": Fault(push=0.2, push_steps=12),
    "shoves": Fault(push=0.6, push_steps=12),
    "lost": Fault(lost=0.1),
    "far": Fault(far=3),
    "outside": Fault(start=1.2),
    "proposals": Fault(proposals=True),
    "trajectory": Fault(trajectory=0.6),
    "fast trajectory": Fault(trajectory=0.1, far=1.2),
}


@dataclass(frozen=True)
class Group:
    """A robot in one region, and the faults that it meets."""

    robot: str
    steps: int
    faults: str  # with commas between them
    seeds: int = 1
    keys: Keys = field(default_factory=dict)  # of the controller
    task: Keys = field(default_factory=dict)  # of the simulator


DATA, NOISY = {"safety.region": "data"}, {"noise.measurement": 0.001, "noise.disturbance": 0.001}
PAPER = {"learning.method": "paper"}
TASK_2D = {"references": "0 0.3; 0 -0.9", "reference_steps": 100}
TASK_5D = {"references": "0.3 0.2 0.2 0 0.2; -0.9 -0.5 -0.6 0 -0.5", "reference_steps": 100}
LINEAR = (
    "none, change, slight change, change far out, pushes, later small load, lost, delay 1, "
    "proposals"
)
SERVO = (
    "none, lag 1, lag 2.5, delay 2, jitter, coarse, coarse differenced, noisier, friction, "
    "much friction, load, later load, later small load, passing load, weaker, pushes, "
    "long pushes, shoves, lost, far, proposals, trajectory"
)
GROUPS = {
    "2d/ellipsoid": Group("2d", 800, f"{LINEAR}, small load", 2, {}, TASK_2D),
    "2d/data": Group("2d", 800, LINEAR, 1, DATA, TASK_2D),
    "2d/paper": Group("2d", 300, "none, change", 1, PAPER, TASK_2D),
    "2d/model": Group("rough_2d", 1000, f"{LINEAR}, far, outside"),
    "2d noisy/ellipsoid": Group("2d", 1600, f"{LINEAR}, noisier, small load", 2, NOISY, TASK_2D),
    "2d noisy/data": Group("2d", 1200, LINEAR, 1, NOISY | DATA, TASK_2D),
    "5d/ellipsoid": Group("5d", 600, f"{LINEAR}, small load", 1, {}, TASK_5D),
    "5d/data": Group("5d", 600, "none, change, pushes, proposals", 1, DATA, TASK_5D),
    "5d noisy/ellipsoid": Group("5d", 1200, f"{LINEAR}, noisier", 1, NOISY, TASK_5D),
    "5d noisy/data": Group("5d", 1000, "none, change, pushes", 1, NOISY | DATA, TASK_5D),
    "joint/ellipsoid": Group("joint_ellipsoid", 2000, SERVO),
    "joint/model": Group("joint", 2000, f"{SERVO}, fast trajectory", 2),
    "joint/data": Group("joint", 1600, "none, weaker, much friction, pushes", 1, DATA),
    "joint lagging/model": Group("joint_lagging", 1600, "none, jitter, weaker, lost, proposals"),
    "joint at 1 kHz/model": Group("joint_fast", 10_000, "none, lag 10, delay 10, load, weaker"),
    "mass/model": Group("mass", 1200, "none, small load, weaker, pushes, lost, proposals"),
    "heater/model": Group("heater", 1200, "none, later load, noisier, far"),
    "cartpole/model": Group(
        "cartpole", 1000, "none, lag 1, differenced, friction, pushes, far, outside, trajectory"
    ),
    "arm/model": Group(
        "arm", 900, "none, lag 1, much friction, small load, shoves, far, fast trajectory"
    ),
    "our quadrotor/model": Group("our_quadrotor", 900, "none, payload"),
    "inverted pendulum/model": Group(
        "inverted_pendulum",
        1000,
        "none, lag 1, delay 1, differenced, friction, much friction, small load, payload, "
        "pushes, lost, far, outside, proposals",
        2,
    ),
    "double pendulum/model": Group("double_pendulum", 800, "none, differenced, proposals"),
    "balancer/model": Group("balancer", 2400, "none, lag 2.5, differenced, payload, pushes"),
    "furuta/model": Group("furuta", 1800, "none, delay 1, differenced, friction, proposals"),
    "quadrotor/model": Group("quadrotor", 800, "none, lag 1, differenced, payload, pushes"),
    "quadrotor guard/model": Group("quadrotor", 180, "proposals"),
    "ur5 proved/model": Group("ur5_proved", 750, "none, delay 1, pushes, proposals, trajectory", 2),
    "ur5/model": Group("ur5", 750, "none, differenced, small load, trajectory"),
}


def cases(pattern: str) -> Iterator[tuple[str, Group, Fault, int]]:
    """Yield those whose name, ``robot/region/fault/seed``, the regular expression is found in."""
    for title, group in GROUPS.items():
        for fault in group.faults.split(", "):
            for seed in range(group.seeds):
                if re.search(pattern, name := f"{title}/{fault}/{seed}"):
                    yield name, group, FAULTS[fault], seed


def record(designs: Path, robots: Path | None, pattern: str) -> dict[str, Row]:
    """Robots that are neither in `designs` nor in `robots` are left out."""
    rows = {}
    for name, group, fault, seed in tqdm(list(cases(pattern)), "net", disable=None):
        if path := design_file(group.robot, designs, robots):
            rows[name] = fly(path, group.keys, group.task, fault, seed, group.steps)
    return rows


def differences(old: Row, new: Row) -> Row:
    """Return what a user would notice, as text for each column."""

    def is_apart(key: str, factor: float, least: float) -> bool:
        low, high = sorted((old[key], new[key]))
        return bool(high > factor * low and high - low > least)

    keys = [key for key in ("cost", "late cost") if is_apart(key, 1 + COST, 1e-6)]
    changes = {key: f"{new[key] / (old[key] or np.nan) - 1:+.1%}" for key in keys}
    keys = [key for key in EXACTLY if old[key] != new[key]]
    keys += ["guaranteed"] * is_apart("guaranteed", 1, SHARE)
    keys += ["miss"] * is_apart("miss", MISS, LEAST_MISS)
    keys += ["excess"] * is_apart("excess", 1, 5 * SHARE)
    keys += ["held"] * is_apart("held", HELD, LEAST_MISS / 10)
    keys += ["rejected"] * is_apart("rejected", REJECTED, LEAST_REJECTED)
    return changes | {key: f"{_short(old[key])} -> {_short(new[key])}" for key in keys}


def _short(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def summary(rows: list[Row]) -> Row:
    """Costs and times are geometric means."""
    means = ("cost", "late cost", "held", "step, ms")
    sums = ("fell", "broken", "broken while guaranteed", "restarts", "rejected", "lag named")
    return (
        {"runs": len(rows), "guaranteed": float(np.mean([row["guaranteed"] for row in rows]))}
        | {key: f"{np.exp(np.mean([np.log(r[key] + 1e-9) for r in rows])):.5g}" for key in means}
        | {key: sum(row[key] for row in rows) for key in sums}
        | {"mean excess": float(np.mean([row["excess"] for row in rows]))}
    )


def compared(old: dict[str, Row], new: dict[str, Row]) -> dict[str, dict[str, Row]]:
    """Only runs that both records hold count."""
    if not (names := [name for name in new if name in old]):
        return {"differences": {}}
    changes = {name: differences(old[name], new[name]) for name in names}
    return {
        "differences": {name: row for name, row in changes.items() if row},
        "summary": {
            "before": summary([old[name] for name in names]),
            "now": summary([new[name] for name in names]),
        },
    }


def net(
    out: Path, robots: Path | None, pattern: str, against: Path | None
) -> dict[str, dict[str, Row]]:
    """Keep the record as `net_record.json`. Return it, or how it differs from an earlier one."""
    earlier = json.loads(against.read_text()) if against else None
    rows = record(out / "designs", robots, pattern)
    (out / "net_record.json").write_text(json.dumps(rows, indent=1))
    if earlier is not None:
        return compared(earlier, rows)
    shown = {
        name: {key: value for key, value in row.items() if key not in ("gain", "guarantee")}
        for name, row in rows.items()
    }
    return {"net": shown}
