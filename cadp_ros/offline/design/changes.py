"""What a design writes into a parameter file."""

from typing import Any

import numpy as np

from ...config.settings import Settings
from ...core.safety.certificate import Certificate

Changes = dict[str, Any]  # None removes a key
# The keys that bound the noise, and their fields in `Problem`.
NOISES = {
    "noise.measurement": "measurement",
    "noise.input": "load",
    "noise.disturbance": "disturbance",
}
BEST_EFFORT = "With --best-effort it writes its best controller, which is not guaranteed"
OTHER_GAIN = "; or remove initial.K"
UNSTABLE_GAIN = "initial.K does not stabilise the model; check its sign (u = K x), or remove it"
UNSAFE_IN_SIMULATION = 0.99  # as safety.coverage: all that is declared is covered, but no guarantee


def revised(settings: Settings, changes: Changes, *, draft: bool = True) -> Settings:
    """Return the settings that the file would give after the changes."""
    lists = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in changes.items()}
    keys = settings.given | lists
    return Settings({k: v for k, v in keys.items() if v is not None}, draft=draft)


def initial_keys(certificate: Certificate) -> Changes:
    return {
        "initial.K": certificate.gain,
        "initial.P": certificate.P,
        "initial.contraction": certificate.contraction,
        "initial.level": certificate.level * (1 - 1e-9),  # still admissible after rounding
    }
