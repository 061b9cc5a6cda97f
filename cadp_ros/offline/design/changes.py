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
UNSTABLE_MODEL = "no gain stabilises the model itself, even without noise"
OTHER_GAIN = "; or remove initial.K"
UNSTABLE_GAIN = "initial.K does not stabilise the model; its sign is that of u = K x"
MOST_B_TOLERANCE = 0.99  # at 1, an input might have no effect at all
UNSAFE_IN_SIMULATION = 0.99  # as safety.coverage: all that is declared is covered, but no guarantee


def revised(settings: Settings, changes: Changes, *, draft: bool = True) -> Settings:
    """Return the settings that the file would give after the changes."""
    return _settings(settings.given | changes, draft=draft)


def edited(settings: Settings, changes: Changes) -> Settings:
    """Likewise, for changes that the user makes: what a URDF fills in is derived again."""
    written = {key: value for key, value in settings.given.items() if key in settings.written}
    return _settings(written | changes, draft=True)


def _settings(keys: Changes, *, draft: bool) -> Settings:
    lists = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in keys.items()}
    return Settings({k: v for k, v in lists.items() if v is not None}, draft=draft)


def initial_keys(certificate: Certificate) -> Changes:
    return {
        "initial.K": certificate.gain,
        "initial.P": certificate.P,
        "initial.contraction": certificate.contraction,
        "initial.level": certificate.level * (1 - 1e-9),  # still admissible after rounding
    }
