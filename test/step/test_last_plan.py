"""A plan that nothing replaces retreats as far as its margins allow, and its proof still holds."""

import numpy as np
import pytest
from proof import Proof, drawn

from cadp_ros.core.step.binding import Decision


@pytest.mark.parametrize("seed", range(10))
def test_the_retreat_keeps_the_margins_of_the_whole_way(seed):
    problem, tube, shield = drawn(seed)
    proof, bounds, z = Proof(problem, tube), tube.bounds, np.zeros(problem.size)
    for _ in range(100):  # out to the edge
        u = shield.shield(z, np.full(problem.m, 3.0))
        assert shield.decision is not Decision.OUTSIDE
        if shield.decision is not Decision.LAST_PLAN:
            path = []  # since the plan in force began
        path.append(np.r_[z, u])
        z = bounds.A @ z + bounds.B @ u
    for _ in range(2500):  # no new plan is sought for a command that is not a number
        u = shield.shield(z, np.full(problem.m, np.nan))
        assert shield.decision is Decision.LAST_PLAN
        path.append(np.r_[z, u])
        z = bounds.A @ z + bounds.B @ u

    values, of_M, T = np.array(path) @ proof.signals.T, slice(proof.limits, None), proof.plants.T
    peaks = np.maximum.accumulate(abs(values[:, of_M]))
    feedback = np.eye(len(T)) - T @ proof.S[-1, of_M]
    a_max = np.linalg.solve(feedback, (proof.plants.offset + (peaks + proof.N[-1, of_M]) @ T.T).T)
    steps = np.minimum(np.arange(len(path)), len(proof.S) - 1)
    usage = values + np.einsum("kij,jk->ki", proof.S[steps], a_max) + proof.N[steps]
    usage = usage[:, : proof.limits]
    assert usage.max() <= 1
    is_home, is_barred = abs(z).max() < 1e-3 * abs(path[0]).max(), usage[-1].max() > 1 - 2e-3
    assert is_home or is_barred
