"""What has been learned, as arrays and numbers in scaled units."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..identification.regression import Moments
from ..safety.certificate import Certificate
from .student import Student


def snapshot(student: Student) -> dict[str, Any]:
    identifier = student.identifier
    learned = student.certifier.restored + student.region.ellipsoids.learned
    factor, weighted = identifier.moments.factor, identifier.moments.weighted
    return ({} if np.array_equal(factor, weighted) else {"weighted": weighted}) | {
        "Q": student.problem.Q,
        "R": student.problem.R,
        "gain": student.learner.gain,
        "samples": identifier.moments.count,
        "factor": factor,
        "noisier": identifier.noisier,
        "witnesses": list(identifier.membership.halves),
        "certificates": [vars(certificate) for certificate in learned],
    }


def restore(student: Student, saved: Mapping[str, Any]) -> None:
    """Load a snapshot into a new student. Under other weights, the gain is learned again."""
    problem, columns = student.problem, student.identifier.columns
    shape = problem.m, problem.size
    gain = np.reshape(saved["gain"], shape)
    factors = saved["factor"], saved.get("weighted", saved["factor"])  # stored where it differs
    factor, weighted = (np.reshape(M, (-1, columns.extended_width)) for M in factors)
    moments = Moments(factor, weighted, saved["samples"])
    halves = [np.reshape(half, (-1, columns.width)) for half in saved["witnesses"]]
    certificates = [
        Certificate(np.reshape(c["gain"], shape), np.array(c["P"]), c["level"], c["contraction"])
        for c in saved["certificates"]
    ]
    weights = (saved["Q"], problem.Q), (saved["R"], problem.R)
    if all(np.allclose(old, new, rtol=1e-9, atol=0) for old, new in weights):
        student.learner.gain, student.has_stored_gain = gain, True
    if moments.count:
        student.identifier.resume(moments, halves, noisier=saved["noisier"])
    student.certifier.restored = certificates
