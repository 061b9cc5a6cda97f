"""What a recording shows of each input's effect, and whether it bears `model.B` out."""

from typing import NamedTuple

import numpy as np

from ...config.wording import listed
from ...core.arrays import Array
from ...core.identification.recording.model import Model

SEARCHED = 100  # delays and structures, in any of which an effect might show by chance
ROUNDED = 0.01  # a declared B may be off by this share merely from how it was written


class Effect(NamedTuple):
    """An input's column is `factor` times the one that it was compared with, to within `doubt`."""

    factor: float
    doubt: float
    is_aligned: bool  # it points the same way, as far as the data tell

    @property
    def is_shown(self) -> bool:
        return self.factor > self.doubt


def lasting_effects(model: Model) -> tuple[Array, Array]:
    """Return B and its errors, summed over the history: what a held input adds at each step."""
    return model.blocks(model.theta)[1].sum(axis=0), model.blocks(model.errors)[1].sum(axis=0)


def own_effects(model: Model) -> list[Effect]:
    """Compare each input's effect with itself, at the age at which it is known best."""
    pairs = [*zip(model.blocks(model.theta)[1], model.blocks(model.errors)[1], strict=True)]
    by_age = [compared(model, B, errors, B) for B, errors in [*pairs, lasting_effects(model)]]
    return [
        min(ages, key=lambda effect: effect.doubt - effect.factor)
        for ages in zip(*by_age, strict=True)
    ]


def compared(model: Model, B: Array, errors: Array, other: Array) -> list[Effect]:
    """Compare each column of a fitted B with that of `other`, each state by its precision."""
    sigma, effects = np.linalg.norm(errors, axis=0) + 1e-300, []
    for j, column in enumerate(other.T):
        tolerance = sigma[:, j] + ROUNDED * np.abs(column).max() * _shares(B[:, j], column)
        weights = column * (tolerance.min() / tolerance) ** 2
        weights = weights / (weights @ column or 1.0)
        factor = float(weights @ B[:, j])
        doubt = model.sigmas(SEARCHED * model.m) * float(np.linalg.norm(errors[:, :, j] @ weights))
        rest = np.abs(B[:, j] - factor * column)
        is_aligned = (rest <= model.sigmas(B.size) * tolerance + doubt * np.abs(column)).all()
        effects.append(Effect(factor, doubt, bool(is_aligned)))
    return effects


def _shares(*columns: Array) -> Array:
    sizes = np.abs(columns).max(axis=0)
    return np.asarray(sizes / (sizes.max() or 1.0))


def verdict(model: Model, B: Array, tolerance: float, names: list[str]) -> tuple[bool | None, str]:
    """Say whether the data bear a declared B out: None where they do not even show its sign."""
    fitted = f"they fit {listed(lasting_effects(model)[0])}"
    each = zip(names, compared(model, *lasting_effects(model), B), B.T, strict=True)
    effects = [(name, effect) for name, effect, column in each if column.any()]
    for name, (factor, doubt, _) in effects:
        found = f"{name} has {factor:.2g} ± {doubt:.2g} times the declared effect"
        if factor > doubt:
            continue
        if factor + doubt >= 1 - tolerance:
            return None, f"the recording does not bear model.B out: {found}, which tells too little"
        fault = "wired backwards" if factor < -doubt else "dead, disconnected or wired backwards"
        return None, (
            f"the recording does not bear model.B out. The data contradict model.B: {fitted}, so "
            f"{found}. Check whether it is {fault}, and the sign and units of model.B; without "
            "model.B, the robot is taken as it was recorded"
        )
    for name, (factor, doubt, is_aligned) in effects:
        if abs(factor - 1) > tolerance + doubt + ROUNDED or not is_aligned:
            how = f"{factor:.3g} times the declared effect"
            if not is_aligned:
                how += ", in another direction"
            return False, (
                f"the data contradict model.B and its tolerance of {tolerance:.0%}: {fitted}, so "
                f"{name} has {how}. The fitted B replaces it"
            )
    return True, f"the data bear model.B out: {fitted}"
