"""From logs to models and controllers, judged on the plants that made the logs."""

import tempfile
from multiprocessing import Pool
from typing import Any

import numpy as np
from tqdm import tqdm

from cadp_ros import Controller, InputError
from cadp_ros.config.settings import Settings
from cadp_ros.core.arrays import Array
from cadp_ros.offline.design.changes import revised
from cadp_ros.offline.logs.events import Event
from cadp_ros.offline.replay.dataset import Dataset
from cadp_ros.offline.replay.draft import Draft
from cadp_ros.offline.replay.findings import Findings
from cadp_ros.offline.replay.outcome import for_replay
from cadp_ros.offline.replay.report import summarise
from cadp_ros.offline.replay.sample_file import SampleFile

from .made_up import FLAWS, MadeUp, Truth, flawed, made_up, record, worst_use
from .output_error import output_error_fit, simulation_fit
from .plants import lqr

LOGS, FLAWED_LOGS = 200, 40
SHARES = "controller", "response holds", "true structure", "model holds", "gain holds"


def learn(keys: dict[str, Any], y: Array, u: Array) -> tuple[dict[str, Any], Settings | None]:
    """Do what `cadp replay` does, without its files. Return the summary and the new settings."""
    draft = Draft(keys, lambda _: keys["sample_time"])
    events = (
        Event(k * keys["sample_time"], None, bool(is_command), list(enumerate(values)))
        for k, pair in enumerate(zip(y.tolist(), u.tolist(), strict=True))
        for is_command, values in enumerate(pair)
    )
    with tempfile.TemporaryFile() as file:
        samples = SampleFile(file, draft.settings)
        samples.fill(events)
        findings = Findings(Dataset(samples, draft.settings), draft)
        outcome = for_replay(findings, best_effort=False)
        summary = summarise(findings) | {
            "certificate": outcome.origin,
            "remark": outcome.remark,
            "notes": [*findings.notes, *outcome.notes],
        }
    if outcome.changes is None:
        return summary, None
    return summary, revised(draft.settings, outcome.changes, draft=False)


def model_holds(summary: dict[str, Any], truth: Truth) -> bool:
    """Say whether each true coefficient is within its bound. One that the model lacks has none."""
    model, bounds = summary["model"], summary["model_uncertainty"]

    def aligned(stack: Any, delay: int) -> Array:
        return np.pad(stack, ((delay, 64 - delay - len(stack)), (0, 0), (0, 0)))

    A, B, offset = truth.polynomials()
    delay = model["input_delay"]
    pairs = (
        (aligned(A, 0) - aligned(model["A"], 0), aligned(bounds["A"], 0)),
        (aligned(B, truth.delay) - aligned(model["B"], delay), aligned(bounds["B"], delay)),
        (offset - model["offset"], np.array(bounds["offset"])),
    )
    return all((np.abs(error) <= bound + 1e-12).all() for error, bound in pairs)


def gain_holds(summary: dict[str, Any], truth: Truth, keys: dict[str, Any]) -> bool:
    """Compare with the Riccati gain of the true plant, on the states that the learned gain has."""
    K = np.array(summary["gain"])
    A, B, _ = truth.polynomials()
    has_history = len(summary["model"]["A"]) > 1 and not summary["input_lag"]
    if len(truth.A) == truth.n and not has_history:
        A, B = truth.A[None], truth.B[None]
    n, m, lagged = truth.n, truth.m, bool(truth.kept) and len(A) == 1
    size = n * len(A) + m * (len(B) - 1 + truth.delay + lagged)
    rows = np.eye(size + m)
    readings, inputs, queue, output, command = np.split(
        rows, np.cumsum([n * len(A), m * (len(B) - 1), m * truth.delay, m * lagged])
    )
    queue = np.vstack([command, queue])
    acting = delayed = queue[-m:]
    if lagged:
        acting = truth.mean * output + (1 - truth.mean) * delayed
        output = truth.kept * output + (1 - truth.kept) * delayed
    inputs = np.vstack([acting, inputs])
    newest = np.hstack(list(A)) @ readings + np.hstack(list(B)) @ inputs
    F = np.vstack([newest, readings[:-n], inputs[:-m], queue[:-m], output])
    Q = np.diag(np.pad(keys["cost.Q"], (0, size - n)))
    optimum = lqr(F[:, :size], F[:, size:], Q, np.diag(keys["cost.R"]))[0]
    if K.shape != optimum.shape:  # the lengths differ, so only the parts on the reading compare
        K, optimum = K[:, :n], optimum[:, :n]
    return bool(
        np.linalg.norm(K - optimum) <= summary["gain_uncertainty"] * np.linalg.norm(optimum)
    )


def response_holds(summary: dict[str, Any], truth: Truth) -> bool:
    """Compare with the response of the true plant's linear part."""
    stated = summary["step_response"]
    errors = np.abs(truth.step_response(stated["samples"]) - stated["values"])
    return bool((errors <= np.array(stated["bounds"]) + 1e-9).all())


def _has_structure(summary: dict[str, Any], truth: Truth) -> bool:
    """The bounds on the coefficients and on the gain are stated only for such a plant.

    With several readings, a history that stands in for a lag has other coefficients altogether.
    """
    model, (A, _, _) = summary["model"], truth.polynomials()
    if truth.kept and truth.n > 1 and not summary["input_lag"]:
        return False
    return bool(len(model["A"]) == len(A) and model["input_delay"] == truth.delay)


def _against_output_error(summary: dict[str, Any], log: MadeUp, seed: int) -> float:
    """Return by how much a plain fit of the same order simulates another run better."""
    model, rng = summary["model"], np.random.default_rng([14, seed])
    y, u = record(log.truth, np.zeros((1, 1)), log.u[::-1], rng)
    own_y, own_u = (log.y[:-1], log.u[1:]) if log.flaw == "own row" else (log.y, log.u)
    plain = output_error_fit(model, own_y[:, 0], own_u[:, 0])
    return simulation_fit(plain, y[:, 0], u[:, 0]) - simulation_fit(model, y[:, 0], u[:, 0])


def trial(seed: int, flaw: str = "") -> dict[str, Any]:
    log = flawed(flaw, seed) if flaw else made_up(seed)
    truth, row = log.truth, dict[str, Any](seed=seed, flaw=flaw, excited=log.is_excited)
    row["hidden"] = len(truth.A) > truth.n
    row["contradicts"] = log.fault in ("reversed", "dead") and "model.B" in log.keys
    try:
        summary, settings = learn(log.keys, log.y, log.u)
    except InputError as error:  # too few usable samples
        return row | {"controller": False, "remark": str(error)}
    row |= {"controller": settings is not None, "remark": summary["remark"]}
    if not summary["refusal"]:
        row["response holds"] = response_holds(summary, truth)
        row["true structure"] = _has_structure(summary, truth)
        if row["true structure"]:
            row["model holds"] = model_holds(summary, truth)
        if row["true structure"] and summary["gain"]:
            row["gain holds"] = gain_holds(summary, truth, log.keys)
        if truth.n == truth.m == 1 and not log.has_feedback:
            row["behind"] = _against_output_error(summary, log, seed)
    if settings:
        row["use"] = worst_use(truth, Controller(settings.regulator()), seed)
    return row


def trials(seeds: range, flawed_seeds: range) -> list[dict[str, Any]]:
    jobs = [(seed, "") for seed in seeds] + [(s, flaw) for flaw in FLAWS for s in flawed_seeds]
    with Pool() as pool:
        pending = [pool.apply_async(trial, job) for job in jobs]
        return [result.get() for result in tqdm(pending, "logs", disable=None)]


def table(rows: list[dict[str, Any]]) -> dict[str, Any]:
    sound = [r for r in rows if r["excited"] and not r["contradicts"]]
    groups = {
        "every state measured": [r for r in sound if not (r["flaw"] or r["hidden"])],
        "a hidden state": [r for r in sound if r["hidden"] and not r["flaw"]],
        **{flaw: [r for r in sound if r["flaw"] == flaw] for flaw in FLAWS},
        "all of those": sound,
        "reversed or dead against model.B": [r for r in rows if r["contradicts"]],
        "unexcited, or dead without model.B": [
            r for r in rows if not (r["excited"] or r["contradicts"])
        ],
    }

    def share(rows: list[dict[str, Any]], key: str) -> str:
        return f"{sum(r.get(key, 0) for r in rows)} of {sum(key in r for r in rows)}"

    return {
        name: {key: share(group, key) for key in SHARES}
        | {"broke a limit": sum(r.get("use", 0) > 1 for r in group)}
        | {"most behind a plain fit": max((r.get("behind", 0) for r in group), default=0)}
        for name, group in groups.items()
    }


def campaign(seed: int) -> dict[str, Any]:
    return table(trials(range(seed, seed + LOGS), range(seed, seed + FLAWED_LOGS)))
