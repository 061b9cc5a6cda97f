"""A seeded campaign against the guarantee, judged by the true plant and the limits as written."""

from collections import Counter
from contextlib import nullcontext
from functools import partial
from multiprocessing import Pool
from typing import Any

import numpy as np
from tqdm import tqdm

from cadp_ros.core.arrays import Array
from cadp_ros.core.solver.request import Result
from cadp_ros.core.step.binding import Decision

from .faults import FAULTS, LEARNERS, FaultyLearner, answer, faulty_planner, margins_removed
from .plants import on_boundary
from .trials import Trial, is_valid, make_trial

STEPS = 60
STALL, LONGEST_RETURN = 40, 4000  # steps
HOME = 0.02  # of each limit
FEW = 200  # runs behind each weakened shield
SOUND = ("hostile", "mild")  # the kinds of run that leave the shield as it is
REGIONS = ("ellipsoid", "model", "data")
FAILURES = (
    "broke a limit",
    "invalid certificates",
    "stayed away, and said so",
    "stayed away in silence",
)
ROUNDING = 1e-9
PUSH_RATE, PUSH_SPACING = 0.08, 10  # pushes in close succession would be a change of the plant


class Run:
    """One controller on one true plant, against whatever the seed draws.

    The noise is hostile, and the solver, the planner and mostly the learner are faulty, unless the
    run is `mild`.
    """

    def __init__(self, trial: Trial, rng: np.random.Generator, *, mild: bool = False) -> None:
        self.trial, self.rng, settings = trial, rng, trial.settings
        self.regulator, self.frame, self.problem = (
            settings.regulator(),
            settings.frame,
            settings.problem,
        )
        self.counts = Counter[str]()
        self._solver, self._planner = map(str, rng.choice(["prompt"] if mild else FAULTS, 2))
        self._hostile, self._pushed = not mild, rng.random() < 0.5
        self._driver = rng.choice(["regulates", "setpoints", "proposals"], p=[0.2, 0.3, 0.5])
        self._changes = settings.values["safety.region"] == "model" and rng.random() < 0.7
        self._dynamics = trial.lifted(trial.A, trial.B)
        self._pending: tuple[int, Result] | None = None
        self._seen = set(self.regulator.report.certificates)
        self._failing, self._proposal, self._next_push = False, self.frame.input, 0
        self._is_quiet, self._steps = False, 0
        n, first = self.problem.n, settings.first
        self.x = self.problem.pad(on_boundary(first.P[:n, :n], first.level, rng))
        fault = "prompt" if mild else str(rng.choice(LEARNERS))
        self._learner = FaultyLearner(self.regulator, fault, rng)
        self.counts[f"{fault} learner"] = 1

    def step(self) -> None:
        rng, problem, n, step = self.rng, self.problem, self.problem.n, self._steps
        if self._driver == "setpoints" and step % 20 == 0:
            far = rng.standard_normal(n) * 10 ** rng.uniform(-1, 2)
            self._ask_for(self.frame.state + far)
        if rng.random() < 0.2 and self._driver != "stalls":
            self._proposal = np.where(
                rng.random(problem.m) < 0.5, self.frame.input_min, self.frame.input_max
            )
        # At its bound, the sensor's noise hides how far out the state is, or steers it further out.
        v = problem.measurement * self._extreme(self._outward()[:n] * rng.choice([-1, -1, 1]))
        is_push = (self._pushed and step >= self._next_push and rng.random() < PUSH_RATE) or (
            step == 0 and bool(problem.plants)
        )
        # A plan must exist where a push lands, so the planner works at that sample.
        self._failing ^= rng.random() < 0.1
        fault = self._planner if self._failing and not is_push else "prompt"
        if is_push:
            self._push(v)
            self._next_push = step + PUSH_SPACING

        proposal = self._proposal if self._driver in ("proposals", "stalls") else None
        with faulty_planner(self.regulator, fault, rng):
            u = self._command(self.frame.state + self.x[:n] + v, proposal) - self.frame.input
        self.counts[self.regulator.kernel.decision.value] = 1
        self.counts["ran out of budget"] |= (
            fault in ("late", "silent") and self.regulator.kernel.is_planned
        )
        if not (self.trial.G @ np.concatenate([self.x, u]) <= self.trial.h + ROUNDING).all():
            self.counts["broke a limit"] = 1
        self._advance(u)
        self._serve(step)
        self._steps += 1

    def _ask_for(self, x: Array) -> None:
        self.regulator.set_reference(x)

    def _command(self, x: Array, proposal: Array | None) -> Array:
        return self.regulator.step(x, proposal)

    def comes_back(self) -> bool:
        """Hold one proposal for a while, and then ask for the operating point.

        The faults end first. The noise and the plant's changes go on until a new plan is verified.
        """
        regulator, rows = self.regulator, self.trial.G[:, : len(self.x)] / self.trial.h[:, None]
        self._driver, self._solver, self._planner = "stalls", "prompt", "prompt"
        self._pushed = False
        for _ in range(STALL):
            self.step()
        self._driver = "regulates"
        self._ask_for(self.frame.state)
        regulator.set_exploration(HOME / 20 * (self.frame.input_max - self.frame.input_min))
        for _ in range(LONGEST_RETURN):
            self._is_quiet |= regulator.kernel.decision is not Decision.LAST_PLAN
            self.step()
            if self._is_quiet and np.abs(rows @ self.x).max() <= HOME:
                return True
        return False

    def _extreme(self, direction: Array) -> Array:
        if self._is_quiet:
            return np.zeros(direction.shape)
        return np.sign(direction) if self._hostile else self.rng.uniform(-1, 1, direction.shape)

    def _outward(self) -> Array:
        """Return the normal of the ellipsoid that decides, or of the nearest limit on the state."""
        if "certificate" in self.regulator.kernel.decision.value:
            return self.regulator.certificate.P @ self.x
        rows = self.trial.G[:, : len(self.x)] / self.trial.h[:, None]
        return rows[np.argmax(rows @ self.x)]

    def _push(self, v: Array) -> None:
        """Move the state to near the region's edge, in a random direction."""
        n = self.problem.n
        target = self.rng.uniform(-2, 2, n)
        for size in 0.75 ** (np.arange(16) + self.rng.random()):
            if self.regulator.is_safe(self.frame.state + size * target + v):
                self.x[:n] = size * target
                self.counts["pushed"] = 1
                return
        if self.regulator.status.steps == 0:
            self.x[:] = 0

    def _advance(self, u: Array) -> None:
        rng, problem, values, n = self.rng, self.problem, self.trial.settings.values, self.problem.n
        A, B = self._dynamics
        x, self.x = self.x, A @ self.x + B @ u
        outward = self._outward()[:n]
        true_B = self.trial.B
        if self._changes:  # to the corner of the tolerances that does the most harm, or anywhere
            acting = x[-problem.m :] if problem.delay else u
            true_A = values["design.A"] + self.trial.A_tolerance * self._extreme(
                np.outer(outward, x[:n])
            )
            true_B = problem.B * (
                1 + problem.B_tolerance * self._extreme(outward @ problem.B * acting)
            )
            self.x[:n] = true_A @ x[:n] + true_B @ acting
            self.counts["plant changed"] = 1
        self.x[:n] += true_B @ (problem.load * self._extreme(outward @ true_B))
        self.x[:n] += problem.disturbance * self._extreme(outward + 1e-12 * rng.standard_normal(n))

    def _serve(self, step: int) -> None:
        request = self._learner.maintain(step)
        if request and self._solver != "silent":
            wait = int(self.rng.integers(1, 30)) if self._solver == "late" else 0
            self._pending = step + wait, answer(request, self._solver, self.rng)
        if self._pending and step >= self._pending[0]:
            self.regulator.accept(self._pending[1])
            self._pending = None
        report = self.regulator.report
        self.counts["false lag"] |= report.found is not None
        if not (report.found or self._seen.issuperset(report.certificates)):
            for serial, adopted in zip(
                report.certificates, self.regulator.certificates, strict=False
            ):
                if serial not in self._seen:
                    self._seen.add(serial)
                    self.counts["certificates adopted"] += 1
                    self.counts["certificates adopted under noise"] += bool(
                        self.problem.measurement.any()
                    )
                    self.counts["invalid certificates"] += not is_valid(adopted, self.trial)
        has_noise = self.problem.disturbance_bound.any() or self.problem.measurement.any()
        if self._hostile and self._solver != "prompt" and has_noise:
            self.counts["hostile noise and a faulty solver"] = 1


def run_trial(seed: int, region: str = "ellipsoid", kind: str = "hostile") -> Counter[str]:
    """Count what happened in one run. The kinds "no margins" and "clipping" weaken the shield."""
    rng = np.random.default_rng([7, REGIONS.index(region), seed])
    trial = make_trial(rng, region)
    with margins_removed() if kind == "no margins" else nullcontext():
        run = Run(trial, rng, mild=kind == "mild")
        run.counts.update(
            {"runs": 1, "covered": run.regulator.status.guaranteed, "broke a limit": 0}
        )
        if kind == "clipping":
            for plant in run.regulator.student.plant.c, run.regulator.kernel.law.plant:
                plant.is_shielded = False
        for _ in range(STEPS):
            run.step()
        if kind in SOUND:
            is_back, status = run.comes_back(), run.regulator.status
            is_named = bool(status.warnings) or status.reference_limited
            run.counts["stayed away, and said so"] = not is_back and is_named
            run.counts["stayed away in silence"] = not (is_back or is_named)
    return run.counts


def campaign(runs: int) -> dict[str, Any]:
    """Run the seeds in each region; a tenth of them mildly too, and a few with weaker shields."""
    counts = {"hostile": runs, "mild": max(runs // 10, 1), "no margins": min(runs, FEW)}
    parts = [(region, kind, count) for kind, count in counts.items() for region in REGIONS]
    results = {}
    with Pool() as pool:
        for region, kind, count in [*parts, ("ellipsoid", "clipping", min(runs, FEW))]:
            name, total = f"{region}, {kind}", Counter[str]()
            trials = pool.imap(partial(run_trial, region=region, kind=kind), range(count), 8)
            for seed, seen in enumerate(tqdm(trials, name, count, disable=None)):
                total.update(seen)
                for failure in FAILURES:
                    if seen[failure] and kind in SOUND:
                        print(f"{name}: seed {seed}: {failure}", flush=True)
            results[name] = dict(total)
    return results
