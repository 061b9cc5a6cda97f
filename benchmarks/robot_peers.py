"""LQR and MPC for a nonlinear robot, from the rough model that we get, or from the truth."""

from collections.abc import Callable
from dataclasses import dataclass

import daqp
import numpy as np
from scipy import linalg

from cadp_ros.config.scenario import Scenario
from cadp_ros.core.arrays import Array
from cadp_ros.core.design.linearisation import holding_input
from cadp_ros.offline.design.rough_model import RoughModel
from cadp_ros.offline.world import World

from .plants import lqr

HORIZON = 100
SOFT = 8  # DAQP's mark of a row that may give way
Policy = Callable[[Array, Array], Array]  # from the measured state and the setpoint to a command


@dataclass(frozen=True)
class Model:
    """A linearisation at the operating point, and the input that holds each setpoint."""

    A: Array
    B: Array
    holds: dict[bytes, Array]

    @classmethod
    def true(cls, scenario: Scenario) -> "Model":
        plant, references = World(scenario).plant, scenario.values["references"]
        return cls(*plant.linear(0), {x.tobytes(): plant.holding_input(x) for x in references})

    @classmethod
    def rough(cls, scenario: Scenario) -> "Model":
        settings, model = scenario.settings, RoughModel(scenario.settings)
        frame, p = settings.frame, settings.values["design.parameters"]
        units = np.append(np.ones(len(frame.state)), frame.input_max - frame.input_min)
        holds = {
            x.tobytes(): holding_input(model.dynamics, x, frame.input, p, units)
            if model.dynamics
            else frame.input
            for x in scenario.values["references"]
        }
        return cls(model.scaling.inverse.dynamics(model.A), settings.problem.B, holds)


def rough_lqr(scenario: Scenario) -> Policy:
    model, problem, frame = (
        Model.rough(scenario),
        scenario.settings.problem,
        scenario.settings.frame,
    )
    K = lqr(model.A, model.B, problem.Q, problem.R)[0]
    return lambda y, reference: np.clip(
        model.holds[reference.tobytes()] + K @ (y - reference), frame.input_min, frame.input_max
    )


def rough_lqi(scenario: Scenario, seconds: float) -> Policy:
    """LQR with integral action on the states that tell its equilibria apart.

    An error that has lasted `seconds` weighs twice. The integral stands while an input is clipped.
    """
    model, problem, frame = (
        Model.rough(scenario),
        scenario.settings.problem,
        scenario.settings.frame,
    )
    n, m = model.B.shape
    equilibria = linalg.null_space(np.hstack([model.A - np.eye(n), model.B]))[:n]
    picked = linalg.qr(equilibria.T, pivoting=True)[2][:m]
    C = np.eye(n)[picked] * frame.sample_time / seconds
    A = np.block([[model.A, np.zeros((n, m))], [C, np.eye(m)]])
    Q = linalg.block_diag(problem.Q, np.diag(np.diag(problem.Q)[picked]))
    K, integral = lqr(A, np.pad(model.B, ((0, m), (0, 0))), Q, problem.R)[0], np.zeros(m)

    def policy(y: Array, reference: Array) -> Array:
        wanted = model.holds[reference.tobytes()] + K @ np.append(y - reference, integral)
        u = np.clip(wanted, frame.input_min, frame.input_max)
        integral[:] += C @ (y - reference) * np.array_equal(u, wanted)
        return u

    return policy


def mpc(scenario: Scenario, *, true: bool, grace: int = 0) -> Policy:
    """Its limits on the state are soft, and begin after `grace` steps."""
    model = Model.true(scenario) if true else Model.rough(scenario)
    problem, frame = scenario.settings.problem, scenario.settings.frame
    A, B, (n, m) = model.A, model.B, model.B.shape
    K, P = lqr(A, B, problem.Q, problem.R)
    rows, x = [], np.eye(n, n + m * HORIZON)  # on the error, and on corrections to K
    for k in range(HORIZON):
        u = K @ x + np.eye(m, n + m * HORIZON, n + m * k)
        x = A @ x + B @ u
        rows += [u, x]
    free, forced = np.hsplit(np.vstack(rows), [n])
    hessian = linalg.block_diag(*[problem.R + B.T @ P @ B] * HORIZON)
    sense = np.tile(np.repeat([0, SOFT], [m, n]), HORIZON).astype(np.intc)
    waived = np.flatnonzero(sense[: grace * (m + n)])
    low, high = np.r_[frame.input_min, frame.state_min], np.r_[frame.input_max, frame.state_max]

    def policy(y: Array, reference: Array) -> Array:
        hold = model.holds[reference.tobytes()]
        path = np.tile(np.r_[hold, reference], HORIZON) + free @ (y - reference)
        upper, lower = (np.clip(np.tile(end, HORIZON) - path, -1e9, 1e9) for end in (high, low))
        upper[waived], lower[waived] = 1e9, -1e9
        u = hold + K @ (y - reference)
        if upper.min() < 0 or lower.max() > 0:
            answer, _, flag, _ = daqp.solve(
                hessian,
                np.zeros(len(hessian)),
                np.ascontiguousarray(forced),
                upper,
                lower,
                sense.copy(),
            )
            u = u + answer[:m] * (flag > 0)
        return np.clip(u, frame.input_min, frame.input_max)

    return policy
