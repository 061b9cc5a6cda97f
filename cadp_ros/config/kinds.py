"""The kinds of parameter, and how each is read from text or from a ROS value."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array, is_positive_definite, symmetric
from .wording import counted

Sizes = Mapping[str, int]  # "states", "inputs" and the like


class BadValueError(Exception):
    """Completes a sentence that starts with the parameter's name."""


@dataclass(frozen=True)
class Kind:
    label: str
    read: Callable[[Any, Sizes], Any]


def _number(value: Any) -> float:
    text = str(value).strip().lower().replace("\u2212", "-")
    try:
        number = float(re.sub(r"^([+-]?)\.(inf|nan)$", r"\1\2", text))
    except ValueError:
        hint = "; write decimals with a point" if "," in text else ""
        raise BadValueError(f"holds '{value}', which is not a number{hint}") from None
    if np.isnan(number):
        raise BadValueError("holds NaN; give a number")
    return number


def _rows(value: Any) -> list[list[float]]:
    if isinstance(value, str):
        rows = re.split(r"[;\n]|\]\s*,?\s*\[", value.strip().strip("[]"))
        # A comma between two digits, in a row that also has spaces, may be a decimal comma.
        cells = [re.split(r",?\s+" if " " in row.strip() else ",", row.strip()) for row in rows]
        return [[_number(cell) for cell in row] for row in cells if row != [""]]
    if not isinstance(value, list | tuple):
        return [[_number(value)]]
    if all(isinstance(row, list | tuple) for row in value):
        return [[_number(cell) for cell in row] for row in value]
    return [[_number(cell) for cell in value]]


def numbers(value: Any, *, finite: bool = True) -> Array:
    """Read a number, a list, a list of rows or a string with ``;`` between rows, as 2-D."""
    rows = _rows(value)
    if len({len(row) for row in rows}) > 1:
        lengths = ", ".join(str(len(row)) for row in rows)
        raise BadValueError(f"has rows of {lengths} numbers; give each row the same length")
    array = np.array(rows, ndmin=2)
    bounded = array if finite else array[np.isfinite(array)]
    if not (np.abs(bounded) < 1e50).all():
        raise BadValueError("must be finite" + ("" if finite else " or .inf") + ", and below 1e50")
    return array


def _describe(array: Array) -> str:
    if len(array) > 1:
        return f"is {array.shape[0]} by {array.shape[1]}"
    return f"has {counted(array.size, 'number')}"


def _scalar(value: Any, _: Sizes, *, finite: bool = True) -> float:
    array = numbers(_number(value) if isinstance(value, str) else value, finite=finite)
    if array.size != 1:
        raise BadValueError(f"{_describe(array)}; give one")
    return float(array[0, 0])


def _integer(value: Any, sizes: Sizes) -> int:
    number = _scalar(value, sizes)
    if not number.is_integer() or abs(number) > 2**53:
        raise BadValueError(f"is {value}; give a whole number below 2^53")
    return int(number)


def _flag(value: Any, _: Sizes) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "yes", "on", "false", "no", "off"):
        raise BadValueError(f"is '{value}'; give true or false")
    return word in ("true", "yes", "on")


def _text(value: Any, _: Sizes) -> str:
    if not isinstance(value, str):
        raise BadValueError(f"is {value}; give text, in quotes")
    return value.strip()


def _names(value: Any, sizes: Sizes) -> list[str]:
    names = [_text(name, sizes) for name in (value if isinstance(value, list | tuple) else [value])]
    for name in names:
        if not name or names.count(name) > 1:
            raise BadValueError(f"has the empty or repeated name '{name}'; name each one once")
    return names


def _message_type(value: Any, sizes: Sizes) -> str:
    text = _text(value, sizes)
    if not re.fullmatch(r"/?(\w+/){0,2}\w+", text):
        raise BadValueError(f"is '{value}'; give a type as in sensor_msgs/msg/Imu")
    return text


FLAG = Kind("true or false", _flag)
INTEGER = Kind("integer", _integer)
NUMBER = Kind("number", _scalar)
NUMBER_OR_INF = Kind("number", lambda value, sizes: _scalar(value, sizes, finite=False))
TEXT = Kind("text", _text)
NAMES = Kind("names", _names)
MESSAGE_TYPE = Kind("message type", _message_type)
NUMBERS = Kind("numbers", lambda value, _: numbers(value).ravel())
PATH = Kind("path", _text)  # `ParameterFile` makes it absolute


def choice(*options: str) -> Kind:
    def read(value: Any, sizes: Sizes) -> str:
        word = _text(value, sizes).lower()
        for option in options:
            if word == option.lower():
                return option
        raise BadValueError(f"is '{value}'; give one of {', '.join(options)}")

    return Kind(", ".join(f"`{option}`" for option in options), read)


def each(kind: Kind) -> Kind:
    """One value of a kind, or a list of them."""

    def read(value: Any, sizes: Sizes) -> list[Any]:
        return [kind.read(one, sizes) for one in (value if isinstance(value, list) else [value])]

    return Kind(kind.label, read)


def vector(size: str, *, bound: bool = False, finite: bool = True) -> Kind:
    """One number for each of `size`. For a bound, a single number stands for all."""

    def read(value: Any, sizes: Sizes) -> Array:
        array, length = numbers(value, finite=finite), sizes[size]
        if bound and array.size == 1:
            return np.full(length, array[0, 0])
        if array.size != length or min(array.shape) > 1:
            raise BadValueError(f"{_describe(array)}; give {length}, one for each of the {size}")
        return array.ravel()

    return Kind(f"{'bound' if bound else 'vector'} ({size})", read)


def matrix(rows: str, columns: str, *, bound: bool = False) -> Kind:
    """A matrix. Where `rows` is not among the sizes, any number of rows will do."""

    def read(value: Any, sizes: Sizes) -> Array:
        array, width = numbers(value), sizes[columns]
        shape = sizes.get(rows, max(array.size // width, 1)), width
        if bound and array.size == 1:
            return np.full(shape, array[0, 0])
        if array.shape != shape and (min(array.shape) > 1 or array.size != shape[0] * width):
            count = shape[0] if rows in sizes else "any number"
            raise BadValueError(
                f"{_describe(array)}; give {count} by {width} ({rows} by {columns}), row by row"
            )
        return array.reshape(shape)

    return Kind(f"matrix ({rows} by {columns})", read)


def weight(size: str, *, definite: bool) -> Kind:
    """A symmetric matrix, its diagonal, or one number for that multiple of the identity."""

    def read(value: Any, sizes: Sizes) -> Array:
        array, n = numbers(value), sizes[size]
        if min(array.shape) == 1 and array.size in (1, n):
            array = np.diag(np.resize(array, n))
        elif array.shape not in ((n, n), (1, n * n)):
            raise BadValueError(f"{_describe(array)}; give {n} by {n} ({size}), or its diagonal")
        # Judge it with a unit diagonal, so that the verdict does not depend on units.
        M = array.reshape(n, n)
        roots = np.sqrt(np.abs(M.diagonal()))
        scale = np.where(roots > 0, roots, 1)
        unit = M / np.outer(scale, scale)
        if np.abs(unit - unit.T).max() > 1e-6:
            raise BadValueError("is not symmetric; give the same number on both sides")
        if not is_positive_definite(symmetric(unit) + (-1e-13 if definite else 1e-9) * np.eye(n)):
            word, rule = ("definite", "above") if definite else ("semidefinite", "at least")
            raise BadValueError(f"is not positive {word}; every eigenvalue must be {rule} 0")
        return symmetric(M)

    return Kind(f"weight ({size})", read)
