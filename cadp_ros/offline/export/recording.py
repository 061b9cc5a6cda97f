"""The run that the self-test replays: setpoints at the limits, and then full-scale proposals."""

from collections.abc import Callable, Iterator
from copy import deepcopy

import numpy as np

from ...core.arrays import Array
from ...core.control.regulator import Regulator
from .syntax import braced, number, wrapped

SETPOINTS, PROPOSALS, HELD = 2, 4, 30  # each for so many samples
FALLEN = 1e3  # scaled; a best effort may lose the model
TOLERANCE = 1e-6  # of each input's unit; another libm rounds its last digit otherwise


def recording_header(regulator: Regulator) -> str:
    rows = ",\n".join(map(wrapped, _samples(deepcopy(regulator))))
    return (
        "/* What Python's step did on a linear model of the robot. */\n"
        f"static const double TOLERANCE[] = {_vector(TOLERANCE * regulator.scaling.input)};\n"
        f"static const sample RECORDING[] = {{\n{rows}\n}};\n"
    )


def _vector(x: Array) -> str:
    return braced(map(number, x.tolist()))


def _samples(regulator: Regulator) -> Iterator[str]:
    frame, advance, rng = regulator.frame, rough_plant(regulator), np.random.default_rng(0)
    x, unit = frame.state, regulator.scaling.state[: len(frame.state)]
    for turn in range(SETPOINTS + PROPOSALS):
        reference = frame.state + unit * rng.uniform(-1, 1, len(x)) * frame.stays
        proposal = np.where(rng.random(len(frame.input)) < 0.5, frame.input_min, frame.input_max)
        has_proposal = turn >= SETPOINTS
        for k in range(HELD):
            if has_reference := k == 0 and not has_proposal:
                regulator.set_reference(reference)
            u = regulator.step(x, proposal if has_proposal else None)
            flags = map(number, (has_reference, has_proposal, regulator.kernel.doubts))
            yield braced([*flags, *map(_vector, (reference, x, proposal, u))])
            x = advance(u)


def rough_plant(regulator: Regulator) -> Callable[[Array], Array]:
    """Return a function that gives the next state under a command, from the operating point on."""
    frame, scaling, (A, B) = regulator.frame, regulator.scaling, _model(regulator)
    n, pose, y = len(frame.state), frame.pose, np.zeros(len(A))

    def advance(u: Array) -> Array:
        heading = y[pose.heading] if pose else 0
        after = A @ (pose.seen(y, heading) if pose else y) + B @ ((u - frame.input) / scaling.input)
        y[:] = np.clip(pose.in_world(after, heading) if pose else after, -FALLEN, FALLEN)
        return frame.state + scaling.state[:n] * y[:n]

    return advance


def _model(regulator: Regulator) -> tuple[Array, Array]:
    """Without a model, take one whose state all shrinks alike, as the certificate allows."""
    problem, model, first = (getattr(regulator.student, k) for k in ("problem", "model", "first"))
    if model:
        return problem.lift(model.A, model.B)
    B, n = problem.input_matrix, problem.n
    A = first.contraction * np.eye(problem.size) - B @ first.gain
    A[n:] = problem.lift(A[:n, :n], problem.B)[0][n:]  # commands in the state only shift
    return A, B
