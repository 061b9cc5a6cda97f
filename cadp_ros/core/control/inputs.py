"""The checks on the vectors that a user passes in."""

from typing import Any

import numpy as np

from ...errors import InputError
from ..arrays import Array


def finite_vector(value: Any, length: int, what: str) -> Array:
    try:
        array = np.asarray(value).astype(float, casting="same_kind")
        if isinstance(value, np.ma.MaskedArray):
            array[np.ma.getmaskarray(value)] = np.nan
    except (TypeError, ValueError):
        raise InputError(f"{what} must be {length} real numbers, not {value!r}") from None
    if array.shape != (length,):
        raise InputError(f"{what} must be a 1-D array of {length} numbers, not of {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{what} must be finite, not {array.tolist()}; skip this sample")
    return array
