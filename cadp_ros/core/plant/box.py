"""The states and inputs within which a set of plants holds a nonlinear one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .limits import Limits
from .problem import Problem

SAME = 1e-9  # a side this near to a limit needs no limit of its own
SIDES = np.array([[-1], [1]])


class Box(NamedTuple):
    """Of ``[x; the input that acts]``, from the operating point. An open side is infinite.

    A vehicle's states are in its own axes, so the box has no sides for its place and heading.
    """

    low: Array
    high: Array

    @classmethod
    def of(cls, problem: Problem) -> "Box":
        """Return all that the limits allow, with the load and the tolerance on B."""
        inputs = problem.limits.input_box() + np.outer([-1, 1], problem.load)
        states = problem.limits.state_box()[:, : problem.n]
        if pose := problem.pose:
            vectors = np.ravel(pose.vectors).astype(int)
            states[:, vectors] = pose.in_any_axes(np.abs(states).max(axis=0))[vectors] * SIDES
            states[:, pose.entries] = np.inf * SIDES
        return cls(*np.hstack([states, inputs * (1 + problem.B_tolerance)]))

    @property
    def size(self) -> Array:
        """The farther side of each entry, or zero for an open one."""
        return np.nan_to_num(np.maximum(-self.low, self.high), posinf=0)

    def share_of(self, other: "Box") -> float:
        """Return its volume over the other's, in the entries that the other has sides for."""
        return float(np.prod(self.size[other.size > 0] / other.size[other.size > 0]))

    def kept_by(self, problem: Problem) -> Array:
        """Return the lowest and highest ``[x; command]`` that stay within it."""
        states, acting = np.hsplit(np.abs(self), [problem.n])
        commands = acting / (1 + problem.B_tolerance) - problem.load
        for pair in problem.pose.vectors if problem.pose else ():  # in the world's axes
            states[:, pair] = states[:, pair].min() / np.sqrt(2)
        return np.hstack([states, commands]) * SIDES

    def has_room(self, problem: Problem) -> bool:
        """Say whether it has room for the load on either side of each input."""
        low, high = self.kept_by(problem)
        return bool((low < 0).all() and (high > 0).all())

    def narrower_than(self, problem: Problem) -> Array:
        """Mark the lower and the upper sides that the limits do not keep by themselves."""
        is_narrower = np.abs(self) < np.abs(Box.of(problem)) * (1 - SAME)
        for pair in problem.pose.vectors if problem.pose else ():
            is_narrower[:, pair] = is_narrower[:, pair].any()
        return np.asarray(is_narrower)

    def confining(self, problem: Problem) -> Problem:
        """Return the problem with further limits for those sides. They must have room.

        What acts is a mean of the command and of those in the actuator, so each is limited.
        """
        limits, n, m, size = problem.limits, problem.n, problem.m, problem.size
        entries = np.r_[:n, n + np.arange(size + m - n) % m]  # of the box, for [longer state; u]
        is_new, sides = self.narrower_than(problem)[:, entries], self.kept_by(problem)[:, entries]
        rows = np.eye(size + m)[np.nonzero(is_new)[1]] / sides[is_new][:, None]
        C, D = np.hsplit(np.vstack([np.hstack([limits.C, limits.D]), rows]), [size])
        return replace(problem, limits=Limits(C, D, limits.names + ("safety.box",) * len(rows)))
