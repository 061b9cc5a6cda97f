"""What a loop has learned, as plain lists and numbers in scaled units."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..identification.regression import Moments
from ..safety.certificate import Certificate
from .loop import Loop


def snapshot(loop: Loop) -> dict[str, Any]:
    identifier, shield = loop.identifier, loop.ellipsoid_shield
    learned = loop.certifier.restored + [
        ellipsoid.certificate for ellipsoid in shield.ellipsoids if ellipsoid is not shield.first
    ]
    return {
        "Q": loop.problem.Q.tolist(),
        "R": loop.problem.R.tolist(),
        "gain": loop.learner.gain.tolist(),
        "samples": identifier.kept.count,
        "factor": identifier.kept.factor.tolist(),
        "noisier": identifier.noisier,
        "witnesses": [half.tolist() for half in identifier.membership.halves],
        "certificates": [
            {
                "gain": c.gain.tolist(),
                "P": c.P.tolist(),
                "level": c.level,
                "contraction": c.contraction,
            }
            for c in learned
        ],
    }


def restore(loop: Loop, saved: Mapping[str, Any]) -> None:
    """Load a snapshot into a new loop. Under other weights, the gain is learned again."""
    problem, columns = loop.problem, loop.identifier.columns
    shape = problem.m, problem.size
    gain = np.reshape(saved["gain"], shape)
    moments = Moments(np.reshape(saved["factor"], (-1, columns.extended_width)), saved["samples"])
    halves = [np.reshape(half, (-1, columns.width)) for half in saved["witnesses"]]
    certificates = [
        Certificate(np.reshape(c["gain"], shape), np.array(c["P"]), c["level"], c["contraction"])
        for c in saved["certificates"]
    ]
    weights = (saved["Q"], problem.Q), (saved["R"], problem.R)
    if all(np.allclose(old, new, rtol=1e-9, atol=0) for old, new in weights):
        loop.set_gain(gain)
    if moments.count:
        loop.identifier.resume(moments, halves, noisier=saved["noisier"])
    loop.certifier.restored = certificates
