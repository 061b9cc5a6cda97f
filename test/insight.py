"""Helpers for tests that close the loop in one process."""

import numpy as np


def student_of(controller):
    return controller._regulator.student


def equilibrium(case, radius, controller):
    """A state at which a constant first input holds the plant, at this share of the ellipsoid."""
    x = np.linalg.solve(np.eye(case.n) - case.A - case.B @ case.K0, case.B[:, 0])
    return x * radius * np.sqrt(controller.certificate.level / (x @ case.P0 @ x))
