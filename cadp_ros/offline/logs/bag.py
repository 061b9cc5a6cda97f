"""Events from a ROS 2 or ROS 1 bag."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from rosbags import rosbag1
from rosbags.interfaces import MessageDefinitionFormat, Nodetype
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

from ...config.settings import Settings
from ...config.storage import read_text
from ...config.wording import counted
from ...errors import InputError
from ...signals.absence import AbsentFieldError
from ...signals.blanks import LONGEST_DEFINITION, store_of
from ...signals.catalogue import UndefinedTypeError
from ...signals.derivatives import underlying_fields
from ...signals.fields import Selector, selectors
from ...signals.schema import Schema, store_schema
from ...signals.standard import standard_types
from .bag_files import messages_in_order, open_storage, storage_files
from .compression import plain_message
from .events import Event, Selection

Decoder = Callable[[bytes], Any]
DEEPEST_TYPE = 32  # types within types; `Odometry` has 4 levels
MOST_COMPLAINTS = 100  # after which a topic without one good message is given up


def _absolute(topic: str) -> str:
    return "/" + topic.lstrip("/")


def _check_nesting(definitions: Any, name: str) -> None:
    level = {name}
    for _ in range(DEEPEST_TYPE):
        fields = [field for outer in level for _, field in definitions[outer][1]]
        entries = [
            of[0] if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE) else (kind, of)
            for kind, of in fields
        ]
        level = {of for kind, of in entries if kind == Nodetype.NAME}
    if level:
        raise InputError(
            f"{name} nests types past the limit of {DEEPEST_TYPE} levels; record a simpler type"
        )


class Bag:
    def __init__(
        self, path: Path, settings: Settings, selection: Selection, stack: ExitStack
    ) -> None:
        self.notes: list[str] = []
        self._folder, self._settings = path if path.is_dir() else path.parent, settings
        opened = [open_storage(file, stack, self.notes) for file in storage_files(path, self.notes)]
        self._readers = [reader for reader in opened if reader is not None]
        if not self._readers:
            raise InputError(f"{path}: {'; '.join(self.notes)}. Record it again, or reindex it")
        self._counts: Counter[tuple[str, str]] = Counter()
        for reader in self._readers:
            for connection in reader.connections:
                self._counts[_absolute(connection.topic), connection.msgtype] += connection.msgcount
        self._states = [_absolute(topic) for topic in selection.state_topics]
        self._commands = [_absolute(topic) for topic in selection.command_topics]
        self._topics = {*self._states, *self._commands}
        if selection.time_column or selection.time_unit:
            self.notes.append("a bag has its own clock; ignored --time-column and --time-unit")
        self._decoders: dict[tuple[bool, str, str], Decoder] = {}
        self._schemas: dict[type, Schema] = {}

    @property
    def contents(self) -> str:
        topics = [
            f"{topic} ({kind}, {count})" for (topic, kind), count in sorted(self._counts.items())
        ]
        return f"Topics found: {', '.join(topics) or 'none'}"

    @property
    def length(self) -> int:
        return sum(count for (topic, _), count in self._counts.items() if topic in self._topics)

    def events(self) -> Iterator[Event]:
        values = self._settings.values
        states = {topic: self._schema(topic, "--state-topic") for topic in self._states}
        readers: dict[str, list[tuple[bool, Selector]]] = defaultdict(list)
        fields, stamped = underlying_fields(self._settings), values["state.time"] == "stamp"
        for selector in selectors(states, fields, "state.fields or states"):
            readers[selector.topic].append((False, selector))
        for selector in self._command_selectors():
            readers[selector.topic].append((True, selector))
        complaints: Counter[str] = Counter()
        read: Counter[str] = Counter()
        for topic, time, message in self._messages(set(readers)):
            for is_command, selector in readers[topic]:
                try:
                    entries = selector.read(message)
                except InputError as error:
                    complaints[str(error)] += 1
                    is_hopeless = not (read[topic] or isinstance(error, AbsentFieldError))
                    if is_hopeless and complaints[str(error)] >= MOST_COMPLAINTS:
                        raise
                    continue
                read[topic] += 1
                yield Event(time, selector.stamp(message) if stamped else None, is_command, entries)
        if complaints and len(read) < len(readers):
            raise InputError(next(iter(complaints)))
        for text, count in complaints.items():
            self.notes.append(f"skipped {counted(count, 'time')}: {text}")

    def _command_selectors(self) -> list[Selector]:
        """A topic that carries only constants says nothing, and need not have been recorded."""
        values, topics = self._settings.values, self._commands
        spare = topics if values["command.constants"] else []
        recorded = {topic for (topic, _), count in self._counts.items() if count}
        topics = [topic for topic in spare if topic in recorded] or topics
        schemas = {topic: self._schema(topic, "--command-topic") for topic in topics}
        made = selectors(schemas, values["command.fields"], "command.fields or inputs", spare)
        return [selector for selector in made if selector.fields]

    def _schema(self, topic: str, flag: str) -> Schema:
        for _, _, message in self._messages({topic}):
            return self._schemas[type(message)]
        raise InputError(f"no readable message on {topic}; choose a topic with {flag}")

    def _messages(self, topics: set[str]) -> Iterator[tuple[str, float, Any]]:
        undecodable = 0
        for reader in self._readers:
            wanted = [c for c in reader.connections if _absolute(c.topic) in topics]
            routes = {c.id: (_absolute(c.topic), self._decoder(c, reader)) for c in wanted}
            stream = messages_in_order(reader, wanted) if wanted else iter(())
            while True:
                try:
                    connection, nanoseconds, data = next(stream)
                except StopIteration:
                    break
                except InputError:
                    raise
                except Exception as error:  # whatever damage does to the storage layer
                    self.notes.append(f"{reader.path.name} is damaged ({error}); read up to there")
                    break
                topic, decode = routes[connection.id]
                try:
                    message = decode(data)
                except InputError:
                    raise
                except Exception:  # and whatever it does to one message
                    undecodable += 1
                    continue
                yield topic, nanoseconds * 1e-9, message
        if undecodable:
            misfit = "does not match its" if undecodable == 1 else "do not match their"
            self.notes.append(f"skipped {counted(undecodable, 'message')} that {misfit} type")

    def _decoder(self, connection: Any, reader: Any) -> Decoder:
        name, is_ros1 = connection.msgtype, isinstance(reader, rosbag1.Reader)
        key = is_ros1, name, connection.msgdef.data
        if key not in self._decoders:
            try:
                store = self._types(connection)
                _check_nesting(store.fielddefs, name)
                store.get_msgdef(name)
            except InputError:
                raise
            except Exception as error:
                raise InputError(
                    f"the bag does not define {name}, the type of {connection.topic} ({error}); "
                    f"copy its definition, and any that it uses, to {self._folder / name}.msg"
                ) from None
            self._schemas[store.types[name]] = store_schema(name, store)
            self._decoders[key] = (
                (lambda data: store.deserialize_ros1(data, name))
                if is_ros1
                else (lambda data: store.deserialize_cdr(plain_message(data), name))
            )
        return self._decoders[key]

    def _types(self, connection: Any) -> Any:
        """Take the bag's own definition, or else standard or installed ones, or .msg files."""
        definition, types = connection.msgdef, {}
        if len(definition.data) > LONGEST_DEFINITION:
            raise InputError(
                f"the definition of {connection.msgtype} is over the limit of "
                f"{LONGEST_DEFINITION // 10**6} MB; record a simpler type"
            )
        if not definition.data.strip():
            types.update(standard_types().fielddefs)
            if connection.msgtype not in types:
                with suppress(UndefinedTypeError):
                    types.update(store_of(connection.msgtype).fielddefs)
            for file in self._folder.glob("*/msg/*.msg"):
                name = file.relative_to(self._folder).with_suffix("").as_posix()
                types.update(get_types_from_msg(read_text(file, LONGEST_DEFINITION), name))
        elif definition.format == MessageDefinitionFormat.IDL:
            for part in definition.data.split("=" * 80 + "\n"):
                if part.strip():
                    idl = part.partition("\n")[2] if part.startswith("IDL: ") else part
                    types.update(get_types_from_idl(idl))
        else:
            types.update(get_types_from_msg(definition.data, connection.msgtype))
        store = get_typestore(Stores.EMPTY)
        store.register(types)
        return store
