"""The unit of a column of times: from its name, its size, or its spacing."""

import re

from ...errors import InputError

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
SPELLINGS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis?|millisec(ond)?s?",
    "us": "[u\u00b5\u03bc](s|secs?)|micros?|microsec(ond)?s?",
    "ns": "ns|nsecs?|nanos?|nanosec(ond)?s?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "d": "days",
}
EPOCH = 9e8, 4.2e9  # seconds since 1970, for the years from 1998 to 2103
SLOWEST = 30  # samples between rows; any more is a wrong unit, not a wrong sample_time
FASTEST = 1 / 500  # and any fewer, of a unit that only the size of the times suggests
NEAR = 0.2  # relative distance from sample_time within which the spacing bears a unit out
LONGEST_PERIOD = 3600.0  # seconds; it stands in for SLOWEST where there is no sample_time
SUSPICIOUS = 0.5  # a spacing that could as well count rows or milliseconds
UNLIKELY = 4.5  # and one that far more often counts those than seconds


def words(name: str) -> list[str]:
    """Split `logTimeUS`, `log_time_us` and `Log time (us)` alike."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def unit_of(word: str) -> str | None:
    word = re.sub(r"^(timestamp|time)(?=..)", "", word)
    return next((unit for unit, form in SPELLINGS.items() if re.fullmatch(form, word)), None)


def named_unit(name: str) -> str | None:
    if name.strip() in ("%time", "field.header.stamp"):  # of `rostopic echo -p`
        return "ns"
    return next(filter(None, map(unit_of, reversed(words(name)))), None)


def epoch_unit(size: float) -> str | None:
    units = ("s", "ms", "us", "ns")
    return next((unit for unit in units if EPOCH[0] < size * SECONDS[unit] < EPOCH[1]), None)


def inferred_unit(
    label: str, size: float, spacing: float, sample_time: float | None, notes: list[str]
) -> str:
    """Return the unit of times that name none, given their usual size and spacing."""
    epoch = epoch_unit(size)
    if sample_time is None or not spacing:
        is_epoch = epoch and spacing * SECONDS[epoch] <= LONGEST_PERIOD
        return epoch if epoch and is_epoch else _seconds(label, spacing, notes)
    samples = {unit: spacing * seconds / sample_time for unit, seconds in SECONDS.items()}
    if epoch and samples[epoch] <= SLOWEST and (epoch == "s" or samples[epoch] >= FASTEST):
        return epoch
    fitting = next((u for u, count in samples.items() if abs(count - 1) < NEAR and u != "d"), None)
    may_be_seconds = samples["s"] <= SLOWEST
    if may_be_seconds and fitting in (None, "s"):
        unit = "s"
    elif fitting and not may_be_seconds:
        unit = fitting
    else:
        raise InputError(
            f"the unit of {label} is in doubt: it advances by {spacing:g} in a row, and "
            f"sample_time is {sample_time:g} s; give --time-unit, or --time-column none if it "
            "only counts rows"
        )
    if unit != "s" or fitting is None or spacing >= SUSPICIOUS:
        notes.append(_assumed(label, unit, spacing))
    return unit


def _seconds(label: str, spacing: float, notes: list[str]) -> str:
    """With nothing else to go by, the times are seconds if a robot may be so slow."""
    if spacing >= UNLIKELY:
        raise InputError(
            f"the unit of {label} is in doubt: it advances by {spacing:g} in a row; give "
            "--time-unit, or sample_time in the parameter file"
        )
    if spacing >= SUSPICIOUS:
        notes.append(_assumed(label, "s", spacing))
    return "s"


def _assumed(label: str, unit: str, spacing: float) -> str:
    return (
        f"{label} names no unit; took it to be {unit}, so that the rows are "
        f"{spacing * SECONDS[unit]:.4g} s apart. If they are not, give --time-unit"
    )
