"""The array type, and small operations on symmetric matrices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def largest(vector: Array) -> float:
    """Return the largest entry, or NaN if there is one. For a short vector `max` is far slower."""
    return vector[vector.argmax()]  # type: ignore[no-any-return]


def transpose(M: Array) -> Array:
    """Transpose a matrix, or each of a stack of matrices."""
    return M.swapaxes(-1, -2)


def symmetric(M: Array) -> Array:
    return (M + transpose(M)) / 2


def is_positive_definite(M: Array) -> bool:
    """Test by Cholesky's factorisation, which does not depend on the units of the entries."""
    try:
        return bool(np.isfinite(np.linalg.cholesky(M)).all())
    except np.linalg.LinAlgError:
        return False


def _triangle(n: int) -> tuple[Array, Array, Array]:
    i, j = np.nonzero(np.tri(n))
    return i, j, np.where(i == j, 1.0, np.sqrt(2.0))


def svec(M: Array) -> Array:
    """Pack a symmetric matrix so that ``svec(M) @ svec(N) == trace(M N)``, in Clarabel's order."""
    i, j, weight = _triangle(len(M))
    return M[i, j] * weight


def smat(packed: Array) -> Array:
    """Undo `svec`."""
    n = int(np.sqrt(2 * len(packed)))
    i, j, weight = _triangle(n)
    M = np.empty((n, n))
    M[i, j] = M[j, i] = packed / weight
    return M


def quadratic_rows(X: Array) -> Array:
    """Return the rows that give ``x'Px`` from ``svec(P)``, one for each row x of X."""
    i, j, weight = _triangle(X.shape[1])
    return X[:, i] * X[:, j] * weight


def congruence(F: Array) -> Array:
    """Return the matrix that maps ``svec(P)`` to ``svec(F'PF)``."""
    i, j, weight = _triangle(len(F))
    pairs = F[np.ix_(i, i)] * F[np.ix_(j, j)] + F[np.ix_(j, i)] * F[np.ix_(i, j)]
    return pairs.T * np.outer(weight, weight / 2)
