"""From logs to models and controllers, judged on the plants that made the logs."""

import tempfile
from multiprocessing import Pool
from typing import Any

import numpy as np
from tqdm import tqdm

from cadp_ros import Controller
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

from .made_up import Truth, made_up, worst_use
from .plants import lqr

LOGS = 200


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
            "notes": outcome.notes,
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


def trial(seed: int) -> dict[str, Any]:
    log = made_up(seed)
    truth, row = log.truth, dict[str, Any](fault=log.fault, excited=log.is_excited)
    row["hidden"] = len(truth.A) > truth.n
    row["contradicts"] = log.fault in ("reversed", "dead") and "model.B" in log.keys
    try:
        summary, settings = learn(log.keys, log.y, log.u)
    except ValueError as error:  # too few usable samples
        return row | {"controller": False, "remark": str(error)}
    row |= {"controller": settings is not None, "remark": summary["remark"]}
    if not summary["refusal"]:
        row["model holds"] = model_holds(summary, truth)
    if summary["gain"]:
        row["gain holds"] = gain_holds(summary, truth, log.keys)
    if settings:
        row["use"] = worst_use(truth, Controller(settings.regulator()), seed)
    return row


def campaign(count: int = LOGS) -> dict[str, Any]:
    with Pool() as pool:
        rows = list(tqdm(pool.imap(trial, range(count)), "logs", count, disable=None))
    groups = {
        "excited, and true to any model.B": [
            r for r in rows if r["excited"] and not r["contradicts"]
        ],
        "reversed or dead against model.B": [r for r in rows if r["contradicts"]],
        "unexcited, or dead without model.B": [
            r for r in rows if not (r["excited"] or r["contradicts"])
        ],
        "all": rows,
        "of them, with every state measured": [r for r in rows if not r["hidden"]],
    }

    def share(rows: list[dict[str, Any]], key: str) -> str:
        return f"{sum(r.get(key, 0) for r in rows)} of {sum(key in r for r in rows)}"

    return {
        name: {key: share(group, key) for key in ("controller", "model holds", "gain holds")}
        | {"broke a limit": sum(r.get("use", 0) > 1 for r in group)}
        for name, group in groups.items()
    }
