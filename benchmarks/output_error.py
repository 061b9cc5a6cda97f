"""A plain output-error fit of one state to one input, and the simulation that judges any model."""

from typing import Any

import numpy as np
from scipy import optimize, signal

from cadp_ros.core.arrays import Array

Polynomials = dict[str, Any]  # as `model` in summary.json


def _wait(model: Polynomials) -> int:
    """Return the first row whose reading follows from known commands."""
    return int(model["input_delay"]) + len(model["B"])


def simulated(model: Polynomials, u: Array, start: Array) -> Array:
    """Run on the commands, from `_wait` on. `start` has the readings before, newest first."""
    A, B = np.append(1, -np.ravel(model["A"])), np.ravel(model["B"])
    driven = np.convolve(u, B, "valid")[: len(u) - _wait(model)] + model["offset"]
    return np.asarray(signal.lfilter([1], A, driven, zi=signal.lfiltic([1], A, start))[0])


def simulation_fit(model: Polynomials, y: Array, u: Array) -> float:
    """Start from the readings that suit the model best, so that no order is favoured."""
    order, y = len(model["A"]), y[_wait(model) :]
    forced = simulated(model, u, np.zeros(order))
    free = np.column_stack([simulated(model, u, e) - forced for e in np.eye(order)])
    errors = y - forced - free @ np.linalg.lstsq(free, y - forced, rcond=None)[0]
    return float(1 - np.linalg.norm(errors) / np.linalg.norm(y - y.mean()))


def output_error_fit(like: Polynomials, y: Array, u: Array) -> Polynomials:
    """Minimise the simulation's error, with the order and delay of `like`, from several starts."""
    order, taps, y = len(like["A"]), len(like["B"]), y[_wait(like) :]

    def parts(p: Array) -> tuple[Polynomials, Array]:
        A, B, offset, start = np.split(p, np.cumsum([order, taps, 1]))
        return {"A": A, "B": B, "offset": offset, "input_delay": like["input_delay"]}, start

    def errors(p: Array) -> Array:
        model, start = parts(p)
        with np.errstate(all="ignore"):
            return np.nan_to_num(simulated(model, u, start) - y).clip(-1e6, 1e6)

    guesses = [np.concatenate([np.ravel(like[key]) for key in ("A", "B", "offset")])]
    for pole in (0.5, 0.9, 0.97):
        A = np.poly([pole] * order)
        guesses.append(np.concatenate([-A[1:], np.zeros(taps), [A.sum() * y.mean()]]))
    fits = [
        optimize.least_squares(errors, np.append(guess, [y[0]] * order), x_scale="jac")
        for guess in guesses
    ]
    return parts(min(fits, key=lambda fit: fit.cost).x)[0]
