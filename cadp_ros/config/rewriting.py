"""Writing a parameter file again with some keys changed, in a form that rcl accepts.

Comments, order and other nodes' sections stay as they were.
"""

import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.representer import RoundTripRepresenter
from ruamel.yaml.scalarstring import DoubleQuotedScalarString

from ..errors import InputError
from .declaration import Table, plain
from .files import BODY, ParameterFile, applies, is_shared, leaves, sections
from .kinds import NAMES, PATH, BadValueError, numbers
from .parameters import CONTROLLER, TABLES
from .storage import read_text

NO_TEXT_TO_RCL = re.compile("y|n|yes|no|on|off|true|false|null|inf|nan|infinity")


class _Representer(RoundTripRepresenter):
    def ignore_aliases(self, data: Any) -> bool:
        return True  # rcl refuses aliases


def _float(representer: _Representer, value: float) -> Any:
    """Write every digit, and a point before any exponent, without which PyYAML reads text."""
    text = yaml.safe_dump(float(value)).partition("\n")[0]
    return representer.represent_scalar("tag:yaml.org,2002:float", text)


_Representer.add_representer(float, _float)


def rewritten(file: ParameterFile, changes: Mapping[str, Any], folder: Path | None = None) -> str:
    """Return the file's text with `changes` made to the controller. None removes a key.

    `folder` is where the text will lie. Without it, all paths become absolute.
    """
    codec = YAML()
    codec.Representer, codec.preserve_quotes, codec.width = _Representer, True, 100
    try:
        tree = codec.load(read_text(file.path))
    except YAMLError as error:
        raise InputError(f"{file.path}: {' '.join(str(error).split())}; correct the YAML") from None
    _respell_bodies(tree)
    for (name, body), (_, texts) in zip(sections(tree), file.sections, strict=True):
        _revise_section(file, name, body, texts, changes, folder)
    body = _controller_body(tree)
    _set_keys(body, changes)
    _drop_empty_groups(body)
    stream = io.StringIO()
    codec.dump(tree, stream)
    return stream.getvalue()


def _revise_section(
    file: ParameterFile,
    name: str,
    body: Any,
    texts: Any,
    changes: Mapping[str, Any],
    folder: Path | None,
) -> None:
    """Go over the keys that are there. `texts` is the same section as `ParameterFile` read it."""
    tables = [table for table in TABLES if applies(name, table.node)]
    as_text = {key: holder[last] for key, holder, last in leaves(texts)}
    for key, holder, last in leaves(body):
        table = next((table for table in tables if table.known(key.strip())), None)
        if table is CONTROLLER and CONTROLLER.known(key) in changes and not is_shared(name):
            _change(holder, last, changes[CONTROLLER.known(key) or key])
        elif table and _is_path(table, key) and isinstance(path := as_text.get(key), str):
            _change(holder, last, file.relocate(path, folder) if folder else file.locate(path))
        elif table:
            _change(holder, last, _for_rcl(table, key, as_text.get(key), holder[last]))


def _controller_body(tree: Any) -> Any:
    """Return the last section of the controller's own, or else the last one for all nodes."""
    fitting = [(name, body) for name, body in sections(tree) if applies(name, CONTROLLER.node)]
    own = [(name, body) for name, body in fitting if not is_shared(name)]
    return (own or fitting)[-1][1]


def _set_keys(body: Any, changes: Mapping[str, Any]) -> None:
    present = {CONTROLLER.known(key): (holder, last) for key, holder, last in leaves(body)}
    for key, value in changes.items():
        if key in present:
            _change(*present[key], value)
        elif value is not None and "." not in key:
            _change(body, key, value)
        elif value is not None:
            group, _, leaf = key.partition(".")
            if not isinstance(body.get(group), Mapping):
                body[group] = CommentedMap()
            body[group].fa.set_block_style()
            _change(body[group], leaf, value)


def _drop_empty_groups(tree: Any) -> None:
    """rcl refuses them."""
    for key, value in list(tree.items()):
        if isinstance(value, Mapping):
            _drop_empty_groups(value)
            if not value:
                del tree[key]


def _is_path(table: Table, key: str) -> bool:
    parameter = table.get(table.known(key) or "")
    return parameter is not None and parameter.kind is PATH


def _respell_bodies(tree: Any) -> None:
    """rcl takes `ros__parameters` only in lower case."""
    for key, value in list(tree.items()) if isinstance(tree, Mapping) else ():
        if str(key).lower() != BODY:
            _respell_bodies(value)
        elif key != BODY:
            tree[BODY] = tree.pop(key)


def _change(holder: Any, key: str, value: Any) -> None:
    value = plain(value)
    if value is None:
        holder.pop(key, None)
    elif isinstance(value, list) and not isinstance(value, CommentedSeq):
        holder[key] = CommentedSeq(value)
        holder[key].fa.set_flow_style()
    else:
        holder[key] = value


def _for_rcl(table: Table, key: str, text: Any, loaded: Any) -> Any:
    """Flatten nested lists, make mixed lists floats, and quote names that rcl would misread."""
    parameter = table.get(table.known(key) or "")
    if text is None or parameter is None:
        return None if text is None else loaded
    if parameter.kind is NAMES:
        names = text if isinstance(text, list) else [text]
        return [name if _is_plain(name) else DoubleQuotedScalarString(name) for name in names]
    if isinstance(text, list):
        try:
            return np.ravel(numbers(text, finite=False))
        except BadValueError:  # a list of words
            return loaded
    return loaded


def _is_plain(name: str) -> bool:
    if ":" in name or "?" in name:  # rcl refuses these within brackets, as in TOPIC:FIELD
        return False
    return name[:1].isalpha() and not NO_TEXT_TO_RCL.fullmatch(name.lower())
