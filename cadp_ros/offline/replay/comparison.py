"""The recorded controller beside the learned gain."""

import numpy as np
from scipy.special import chdtri

from ...core.arrays import Array
from ...core.identification.recording.record import earlier
from ...core.plant.lqr import value_matrix
from .feedback import evidence_of_feedback, unforeseen
from .findings import Findings

FOLLOWED = 0.1  # a law that leaves less than this share of the commands unexplained is theirs
DEPTH = 8  # earlier commands
ROUNDING = 1e-12  # of a command's square
BY_CHANCE = 1e-4  # that an open loop passes for feedback


def comparison(findings: Findings) -> tuple[Array, float | None]:
    """Return the linear law nearest to the recorded one, and the share of its cost saved.

    The costs are those of settling from the recorded states. There is no saving to predict where
    that law leaves more than noise unexplained, as setpoints or an integrator would.
    """
    problem, (X, U) = findings.problem, _centred_samples(findings)
    K = np.linalg.lstsq(X, U, rcond=1e-12)[0].T
    rest = U - X @ K.T
    is_noise = np.linalg.norm(np.diff(rest, axis=0)) > np.linalg.norm(rest)
    is_followed = is_noise or np.linalg.norm(rest) <= FOLLOWED * np.linalg.norm(U)
    is_followed &= _heeds(X[:, : problem.n], U)
    if turning := findings.data.record.turning:  # no gain alone takes a vehicle right round
        heading = turning.heading(findings.data.record.y[findings.used])
        is_followed &= np.ptp(heading) <= np.pi
    saving = None
    if findings.gain is not None and findings.scaled_gain is not None and is_followed:
        A, B = findings.dynamics(findings.scaled)
        new, old = (
            (X @ value_matrix(A, B, problem.state_weight, problem.R, gain) * X).sum()
            for gain in (findings.scaled_gain, K)
        )
        saving = float(1 - new / old) if old > 0 else None
    return findings.scaling.inverse.gain(K), saving


def _heeds(X: Array, U: Array) -> bool:
    """Say whether the states tell more of the commands than the earlier commands do."""
    past = np.hstack([earlier(U, age + 1) for age in range(DEPTH)])
    # Without noise, a gain's commands follow from the earlier ones too, so the test tells nothing.
    is_exact = ((unforeseen(U, past) ** 2).sum(axis=0) < ROUNDING * (U**2).sum(axis=0)).any()
    evidence = evidence_of_feedback(U, past, np.hstack([past, X]))
    return bool(is_exact or evidence > chdtri(X.shape[1], BY_CHANCE))


def _centred_samples(findings: Findings) -> tuple[Array, Array]:
    """Return the longer states and the commands, scaled."""
    record, model, problem = findings.data.record.for_feedback, findings.model, findings.problem
    stacked = record.regression(model.structure, np.append(model.lag, model.lag_start))[0]
    commands = np.nan_to_num(record.u - findings.point.input)
    X = np.hstack([stacked[:, : problem.n], problem.actuator.states(commands)])
    X = (X / findings.scaling.state)[findings.used]
    U = (commands / findings.scaling.input)[findings.used]
    return X - X.mean(axis=0), U - U.mean(axis=0)
