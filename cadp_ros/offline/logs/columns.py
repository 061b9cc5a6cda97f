"""Which column of a table holds each state and each input."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ...config.settings import Settings
from ...errors import InputError
from ...signals.derivatives import derivatives, underlying_fields
from .events import Selection
from .layout import is_missing, is_value

BY_NUMBER = re.compile(r"(?:column|col|\$|#)?[\s_:\[]*(\d{1,6})\]?", re.IGNORECASE)
JOINT_PARTS = ("position", "velocity", "effort")
STAMP_AND_FRAME = 3  # the columns with which `ros2 topic echo --csv` prints a header
LONGEST_NAME = 500  # characters that are compared; it bounds the time that the patterns take


class Wanted(NamedTuple):
    name: str
    options: list[str]  # the column names that would do, best first
    number: int | None  # counted from 1


def normal(name: str) -> str:
    """Make `/Odom/pose.x (m)` and `odom/pose/x` the same, and `data[0]` and `data.0`."""
    name = name.strip()[-LONGEST_NAME:].lower().lstrip("#%' ").rstrip("'")
    name = re.sub(r"[(\[][^\d\])][^\])]*[)\]]$", "", name).rstrip()
    return "/".join(re.findall(r"[^./:\[\]]+", re.sub(r"[\s-]+", "_", name)))


def column_number(text: str) -> int | None:
    match = BY_NUMBER.fullmatch(text.strip())
    return int(match[1]) if match else None


def wanted_columns(settings: Settings, selection: Selection) -> list[Wanted]:
    """List the states and then the inputs. A derivative is computed from its field's column."""
    fields, names = underlying_fields(settings), list(settings.states)
    for entry, source in derivatives(settings).items():
        names[entry] = fields[entry] if source is None else names[source]
    order = list(dict.fromkeys(fields))
    states = [
        _wanted(name, field, order.index(field), len(order), selection.state_topics)
        for name, field in zip(names, fields, strict=True)
    ]
    inputs = zip(settings.input_labels, settings.values["command.fields"], strict=True)
    commands = [
        _wanted(name, field, k, len(settings.inputs), selection.command_topics)
        for k, (name, field) in enumerate(inputs)
    ]
    # A servo's command has the field of its reading, so only its label or its topic tells it.
    taken = {option for state in states for option in state.options}
    return states + [
        wanted._replace(options=[option for option in wanted.options if option not in taken])
        if name in settings.states
        else wanted
        for name, wanted in zip(settings.inputs, commands, strict=True)
    ]


def _wanted(name: str, field: str, position: int, count: int, topics: list[str]) -> Wanted:
    path = normal(field)
    paths = [path, f"twist/{path}", f"data/{position}", *(["data"] if position == 0 else [])]
    under_topics = [f"{normal(topic)}/{path}" for path in paths for topic in topics]
    if len(topics) == count:  # a topic of one number for each entry
        under_topics.append(f"{normal(topics[position])}/data")
    number = column_number(field)
    own = [normal(name)] if number is None else []
    return Wanted(name, [*own, path, *under_topics, f"/{path}"], number)


def matches(names: list[str], wanted: Wanted) -> list[int]:
    """Return the columns that fit the best option. One that starts with / may end any name."""
    for option in wanted.options:
        if option[:1] == "/" and wanted.number is None:
            if fits := [k for k, name in enumerate(names) if name.endswith(option)]:
                return fits
        elif option and option in names:
            return [k for k, name in enumerate(names) if name == option]
    squeezed = {option.replace("_", "") for option in wanted.options[:2]} - {""}
    return [k for k, name in enumerate(names) if name.replace("_", "") in squeezed]


def joint_name_columns(header: list[str], row: list[str]) -> list[int]:
    """Return where a JointState that was echoed to a file has its joints' names."""
    if header:
        return [k for k, cell in enumerate(header) if re.fullmatch(r"field\.name\d+", cell.strip())]
    joints, rest = divmod(len(row) - STAMP_AND_FRAME, 1 + len(JOINT_PARTS))
    columns = list(range(STAMP_AND_FRAME, STAMP_AND_FRAME + joints))
    texts = [k for k, cell in enumerate(row) if not (is_value(cell) or is_missing(cell))]
    return columns if not rest and [k for k in texts if k >= STAMP_AND_FRAME] == columns else []


def column_names(header: list[str], row: list[str]) -> list[str]:
    """Return the normal names. In an echoed JointState, `row` says which joint each is of."""
    joints = [row[k] for k in joint_name_columns(header, row) if k < len(row)]
    if not header:
        parts = [normal(f"{joint}/{part}") for part in JOINT_PARTS for joint in joints]
        return [""] * (len(row) - len(parts)) + parts
    names = []
    for cell in header:
        # `rostopic echo -p` writes the entry `data[0]` as `field.data0`.
        entry = re.fullmatch(r"field\.(position|velocity|effort|data)(\d+)", cell.strip())
        if entry and entry[1] in JOINT_PARTS and int(entry[2]) < len(joints):
            cell = f"{joints[int(entry[2])]}/{entry[1]}"
        elif entry:
            cell = f"field/{entry[1]}/{entry[2]}"
        names.append(normal(cell))
    return names


def locate(names: list[str], wanted: Wanted) -> int:
    found = matches(names, wanted)
    if len(found) == 1:
        return found[0]
    if not found and wanted.number is not None:
        if 1 <= wanted.number <= len(names):
            return wanted.number - 1
        raise InputError(
            f"there is no column {wanted.number} for '{wanted.name}'; count from 1 to {len(names)}"
        )
    raise InputError(
        f"{'several columns fit' if found else 'no column fits'} '{wanted.name}'; give one column "
        "that name, or give its name or its number from 1 in state.fields or command.fields"
    )


def locate_without_header(
    row: list[str], wanted: Sequence[Wanted], clock: tuple[int, ...]
) -> list[int]:
    """Go by numbers or joints, or else by order if the columns after the clock leave no choice."""
    names = column_names([], row)
    numbers = [one.number for one in wanted]
    order = list(dict.fromkeys(one.name for one in wanted))
    others = [k for k, cell in enumerate(row) if k not in clock and is_value(cell)]
    unread = set(range(len(row))) - {*clock, *others, STAMP_AND_FRAME - 1}
    if clock and len(others) == len(order) and not any(row[k].strip() for k in unread):
        in_order = [others[order.index(one.name)] for one in wanted]
        # Numbers that put a state on the clock, and are right when counted from 0, agree with it.
        from_zero = numbers == list(in_order) and in_order[0] - 1 in clock
        if from_zero or all(number is None for number in numbers):
            return in_order
    if lacking := [one.name for one in wanted if one.number is None and not matches(names, one)]:
        raise InputError(
            f"the file has no header, so nothing says which column is '{lacking[0]}'; number the "
            'columns from 1 at the left, as in state.fields: ["3"] and command.fields: ["4"] for '
            "the third and the fourth, or add a line of names"
        )
    return [locate(names, one) for one in wanted]
