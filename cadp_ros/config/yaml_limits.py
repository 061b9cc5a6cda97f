"""Composing YAML within limits, which are checked before any recursion or alias is followed."""

from dataclasses import dataclass

import yaml

from ..errors import InputError
from .storage import MOST_BYTES

MOST_VALUES = 500_000  # a matrix of 64 states has 4,096
DEEPEST = 32  # a parameter file needs 6 levels
# PyYAML's own parser words its errors better, but takes a second for 100 kB. libyaml does not.
FAST_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
SMALL = 100_000  # characters


@dataclass
class _Extent:
    """Of a node, with its aliases written out."""

    anchor: str | None = None
    values: int = 1
    characters: int = 0
    depth: int = 0


def compose(text: str) -> yaml.Node | None:
    """Raises `InputError` past a limit, and `yaml.YAMLError` for what is not YAML."""
    is_small = len(text) <= SMALL
    try:
        _check(text, FAST_LOADER)
    except yaml.YAMLError:
        if not is_small:
            raise
        _check(text, yaml.SafeLoader)
    node: yaml.Node | None = yaml.compose(text, yaml.SafeLoader if is_small else FAST_LOADER)
    return node


def _line(event: yaml.Event) -> int:
    return event.start_mark.line + 1 if event.start_mark else 1


def _check(text: str, loader: type[yaml.SafeLoader]) -> None:
    unclosed, values, characters = [_Extent()], 0, 0
    anchored: dict[str | None, _Extent] = {}
    for event in yaml.parse(text, loader):
        if isinstance(event, yaml.CollectionStartEvent):
            unclosed.append(_Extent(event.anchor))
            node, values = None, values + 1
        elif isinstance(event, yaml.CollectionEndEvent):
            node = unclosed.pop()
            node.depth += 1
        elif isinstance(event, yaml.ScalarEvent):
            node = _Extent(event.anchor, characters=len(event.value))
            values, characters = values + 1, characters + node.characters
        elif isinstance(event, yaml.AliasEvent):
            if any(holder.anchor == event.anchor for holder in unclosed):
                raise InputError("an alias refers to itself; write the value out")
            node = anchored.get(event.anchor, _Extent())
            values, characters = values + node.values, characters + node.characters
        else:
            continue
        depth = len(unclosed) - 1
        if node:
            anchored[node.anchor] = node
            holder, depth = unclosed[-1], depth + node.depth
            holder.values += node.values
            holder.characters += node.characters
            holder.depth = max(holder.depth, node.depth)
        if depth > DEEPEST:
            raise InputError(
                f"line {_line(event)}: lists and keys are nested past the limit of "
                f"{DEEPEST} levels; flatten them"
            )
        if values > MOST_VALUES or characters > MOST_BYTES:
            raise InputError(
                f"line {_line(event)}: with any aliases written out, the YAML is over "
                f"the limit of {MOST_VALUES:,} values or {MOST_BYTES // 10**6} MB; remove what is "
                "not needed"
            )
