"""What a state's name or field says of it: that it is a rate, or a heading that wraps around."""

import re
from math import inf, pi

RATE_WORD = re.compile(r"v|w|d|dd|dt|dot|vel\w*|rate|speed|omega|twist|angular|gyro|acc\w*")
SHORT_RATE = re.compile(r"[vw][xyz\d]|q?d[xyzq]\d*|qd\d*|\w+dot\d*|linear")  # vx, dq1, xdot
PLACE_WORDS = ("position", "pos", "pose", "angle", "orientation")
OVER_A_TURN = 2.01 * pi  # limits of pi that were rounded up still span only one


def is_rate(name: str) -> bool:
    """The last word that says either decides, as in `angle_rate` or `speed_dial/position`."""
    if name.startswith("d/dt("):
        return True
    for word in reversed(_words(name)):
        if word in PLACE_WORDS:
            return False
        if RATE_WORD.fullmatch(word) or SHORT_RATE.fullmatch(word):
            return True
    return False


def is_heading(field: str, low: float, high: float) -> bool:
    """Say whether a state with these limits is plainly a yaw. Wrapping a rate would be fatal."""
    *before, last = _words(field)
    if last != "yaw" or any(RATE_WORD.fullmatch(word) for word in before):
        return False
    is_from_quaternion = field == "yaw" or "." in field
    goes_round = OVER_A_TURN < high - low < inf  # such limits say that the state goes there
    return is_from_quaternion or not goes_round


def _words(name: str) -> list[str]:
    return re.split(r"[^a-z0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower())
