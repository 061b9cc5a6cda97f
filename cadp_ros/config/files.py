"""ROS 2 parameter files, read more generously than rcl reads them.

Every scalar stays text until its parameter's kind reads it. So `y` can be a name, `1e-4` a number,
and a list may mix integers with floats.
"""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import yaml

from ..errors import InputError
from .declaration import Table
from .kinds import PATH
from .parameters import TABLES
from .storage import expanded, read_text
from .yaml_limits import compose

BODY = "ros__parameters"
Keys = dict[str, Any]


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Put the file's name before any complaint that lacks it."""
    try:
        yield
    except InputError as error:
        if not source or str(error).startswith(f"{source}:"):
            raise
        raise type(error)(f"{source}: {error}") from None


def parse(text: str) -> Any:
    """Return nested dicts and lists of text. A null or an empty list is None."""
    try:
        node = compose(text)
        return node and _convert(node)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        cure = "indent with spaces, not tabs" if "'\\t'" in problem else "correct the YAML there"
        if mark and mark.line < 4 and "mapping values" in problem:
            cure = "start any title above it with #"
        raise InputError(f"{f'line {mark.line + 1}: ' if mark else ''}{problem}; {cure}") from None


def _convert(node: yaml.Node) -> Any:
    if isinstance(node, yaml.ScalarNode):
        return None if node.tag.endswith(":null") else node.value
    if isinstance(node, yaml.SequenceNode):
        return [_convert(item) for item in node.value] or None
    merged: Keys = {}
    own: Keys = {}
    for key, value in node.value:
        name, content = str(key.value).strip(), _convert(value)
        if name == "<<":
            for base in reversed(content if isinstance(content, list) else [content]):
                merged.update(base if isinstance(base, dict) else {})
        elif name in own:
            raise InputError(f"line {key.start_mark.line + 1}: '{name}' stands twice; keep one")
        else:
            own[name] = content
    return merged | own


def leaves(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any, str]]:
    """Yield each dotted key, with the mapping that holds it and its key there."""
    for key, value in list(tree.items()):
        if isinstance(value, Mapping):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", tree, key


def sections(tree: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each node's name, as written, with the mapping of its parameters."""
    for key, value in tree.items() if isinstance(tree, Mapping) else ():
        if str(key).lower() == BODY:
            yield prefix, value if isinstance(value, Mapping) else {}
        else:
            yield from sections(value, f"{prefix}/{str(key).strip('/')}" if prefix else str(key))


def applies(section: str, node: str) -> bool:
    """Match a section to a node. A name without a namespace, on either side, matches any."""
    if "/" not in section or "/" not in node:
        leaf = section.rpartition("/")[2]
        return leaf in ("*", "**") or leaf.lower() == node.rpartition("/")[2].lower()
    wildcards = {"**": "(/[^/]+)*", "*": "/[^/]+"}
    parts = section.strip("/").split("/")
    return bool(re.fullmatch("".join(wildcards.get(p, f"/{re.escape(p)}") for p in parts), node))


def is_shared(section: str) -> bool:
    return section.endswith("*")


class ParameterFile:
    def __init__(self, path: str | Path, text: str | None = None) -> None:
        """With `text`, this is a file that is yet to be put at `path`."""
        self.path = Path(path)
        with blaming(self.path):
            tree = parse(read_text(self.path) if text is None else text)
            self.sections = list(sections(tree))
            if not self.sections:
                raise InputError(
                    f"no section has '{BODY}', with two underscores; start the file with "
                    f"'/**/cadp_controller:' and, indented below it, '{BODY}:'"
                )

    def keys(self, table: Table, node: str = "") -> Keys:
        """Return what the file gives a node: by default, one of the table's name anywhere."""
        node = node or table.node
        chosen = [(name, body) for name, body in self.sections if applies(name, node)]
        placed = {name for name, _ in chosen if "/" in name.strip("/") and "*" not in name}
        keys: Keys = {}
        with blaming(self.path):
            if len(placed) > 1:
                raise InputError(f"{' and '.join(sorted(placed))} are different nodes; keep one")
            # As in rcl, a node's own section overrides one that is meant for all.
            for name, body in sorted(chosen, key=lambda section: not is_shared(section[0])):
                keys |= _section_keys(body, table, shared=is_shared(name))
        for key, value in keys.items():
            if key in table and table[key].kind is PATH and isinstance(value, str):
                keys[key] = self.locate(value)
        return keys

    def locate(self, path: str) -> str:
        """Return the absolute form of a path that the file gives.

        If the file is a link, and nothing lies there, the path counts from the file linked to.
        """
        given = expanded(path)
        places = [file.parent / given for file in (self.path, self.path.resolve())]
        return str(next(filter(os.path.exists, places), places[0]).resolve())

    def relocate(self, path: str, folder: Path) -> str:
        """Return a path that the file gives, as a file in `folder` should give it.

        It is relative, so that the two can move together, unless they share only the root, or the
        user gave an absolute path to a place outside `folder`.
        """
        given, target = expanded(path), Path(self.locate(path))
        if given.is_absolute() and not target.is_relative_to(folder.resolve()):
            return path
        # Links keep their names wherever that leads to the same file.
        start, end = (Path(os.path.abspath(place)) for place in (folder, self.path.parent / given))
        if (folder / os.path.relpath(end, start)).resolve() != target:
            start, end = folder.resolve(), target
        if os.path.commonpath([start, end]) == end.anchor:
            return str(end)
        return os.path.relpath(end, start)

    def has_section(self, table: Table, node: str = "") -> bool:
        """Say whether a section names the node, as opposed to all nodes."""
        names = (name for name, _ in self.sections if not is_shared(name))
        return any(applies(name, node or table.node) for name in names)

    def missing_section(self, node: str) -> InputError:
        names, leaf = [name for name, _ in self.sections], node.rpartition("/")[2]
        nearest = get_close_matches(leaf, names, 1, 0.0)[0]
        return InputError(
            f"{self.path}: no section sets up the node {node}; the nearest is '{nearest}'. "
            f"Name it '/**/{leaf}'"
        )


def _section_keys(body: Keys, table: Table, *, shared: bool) -> Keys:
    keys: Keys = {}
    for key, holder, last in leaves(body):
        name = table.known(key)
        if name is None:
            is_empty_group = holder[last] is None and any(n.startswith(f"{key}.") for n in table)
            elsewhere = any(other.known(key) for other in TABLES) or not table.resembles(key)
            if not (is_empty_group or (shared and elsewhere)):
                raise table.unknown(key)
        elif name in keys:
            raise InputError(f"'{name}' stands twice; keep one")
        elif holder[last] is not None:
            keys[name] = holder[last]
    return keys
