"""The tables of step/axes.c."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..plant.problem import Problem

NOTABLE = 0.2  # of the strongest state's effect on the place


def pose_fields(problem: Problem) -> dict[str, Any] | None:
    if not (pose := problem.pose):
        return None
    first, second = np.transpose(pose.pairs)
    return {"heading": pose.heading, "first": first, "second": second, "wind": _wind(problem)}


def _wind(problem: Problem) -> Array:
    """A wind acts on the pairs, and on the speeds in the vehicle's own axes that move the place."""
    assert problem.pose
    pose, n = problem.pose, problem.n
    quarter_turn = np.zeros((n, n))
    for i, j in pose.pairs:
        quarter_turn[j, i], quarter_turn[i, j] = 1, -1
    if problem.plants:
        moves = (problem.plants.A - np.eye(n))[list(pose.place)]
        effects = np.linalg.norm(moves, axis=0)
        moves = moves * ((effects > NOTABLE * effects.max()) & ~quarter_turn.any(axis=0))
        quarter_turn += np.linalg.pinv(moves) @ np.array([[0, -1], [1, 0]]) @ moves
    return quarter_turn
