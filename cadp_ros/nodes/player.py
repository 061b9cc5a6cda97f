"""`log_player`: any recording that `cadp replay` reads, on the controller's topics."""

from collections.abc import Generator
from pathlib import Path
from time import monotonic

from ..config.parameters import PLAYER
from ..config.settings import Settings
from ..offline.logs.events import Event, Selection
from ..offline.logs.reading import open_log, timeline
from ..signals.assembly import Assembler
from ..signals.wiring import EPOCH, Wire, command_wires, state_wires
from .arguments import Arguments
from .base import BaseNode
from .ports import ClockOutlet, Outlet, blank, steady_timer

TICK = 0.001  # seconds
WARM_UP = 1.0  # seconds after a listener appears, so that it has found the player too


class _StateTopic:
    """One state topic's entries, which a recording may hold in several parts."""

    def __init__(self, wire: Wire, outlet: Outlet, settings: Settings) -> None:
        self.outlet, self._size = outlet, len(settings.states)
        self._places = {entry: place for place, entry in enumerate(wire.selector.fields)}
        self._assembler = Assembler(len(self._places), settings.sample_time)

    def complete(self, event: Event) -> list[float] | None:
        own = [(self._places[k], value) for k, value in event.entries if k in self._places]
        whole = self._assembler.add(own, event.stamp, event.time, timed=True) if own else None
        if whole is None:
            return None
        return [whole.values[self._places.get(entry, 0)] for entry in range(self._size)]


class PlayerNode(BaseNode):
    def __init__(self, arguments: Arguments) -> None:
        super().__init__(PLAYER.node)
        self._values = arguments.values(PLAYER, self)
        self._settings = settings = arguments.controller_beside(self)
        self._selection = Selection(self._recorded("state"), self._recorded("command"))
        self._states = [(wire, Outlet(self, [wire])) for wire in state_wires(settings, blank)]
        self._commands = Outlet(self, command_wires(settings, blank))
        self._clock_outlet = ClockOutlet(self) if self.get_parameter("use_sim_time").value else None
        self._events = self._play()
        self._next = next(self._events, None)  # a bad recording is refused here, at start-up
        self._due: float | None = None
        self._timer = steady_timer(self, TICK, self._tick)

    def close(self) -> None:
        self._events.close()

    def _recorded(self, signal: str) -> list[str]:
        if given := self._values[f"{signal}_topic"]:
            return [topic.strip() for topic in given.split(",")]
        return self._settings.values[f"{signal}.topics"]

    def _play(self) -> Generator[tuple[Event, Outlet, list[float]], None, None]:
        """Yield each event that completes a topic's message, so that each topic keeps its rate."""
        settings = self._settings
        told: set[str] = set()
        with open_log(Path(self._values["log"]), settings, self._selection) as source:
            while True:
                states = [_StateTopic(wire, outlet, settings) for wire, outlet in self._states]
                command: dict[int, float] = {}
                played = False
                for event in timeline(source.events(), self._selection, settings.sample_time):
                    if event.is_command:
                        command.update(event.entries)
                        if len(command) == len(settings.inputs):
                            yield event, self._commands, [v for _, v in sorted(command.items())]
                        continue
                    for topic in states:
                        if vector := topic.complete(event):
                            played = True
                            yield event, topic.outlet, vector
                for note in source.notes:
                    if note not in told:
                        told.add(note)
                        self.get_logger().warning(note)
                if not (played and self._values["loop"]):
                    return

    def _tick(self) -> None:
        """Send at most one message, so that a late tick causes no burst."""
        now = monotonic()
        if self._next is None:
            self.get_logger().info("the recording has ended")
            self._timer.cancel()
        elif self._due is None:
            publishers = [o.publishers[0] for _, o in self._states] + self._commands.publishers
            if all(publisher.get_subscription_count() for publisher in publishers):
                self._due = now + WARM_UP
        elif now >= self._due:
            event, outlet, vector = self._next
            nanoseconds = EPOCH + round(event.time * 1e9)
            if self._clock_outlet:
                self._clock_outlet.send(nanoseconds)
            stamp = nanoseconds if event.stamp is None else EPOCH + round(event.stamp * 1e9)
            outlet.send(vector, stamp)
            self._next = next(self._events, None)
            pause = self._next[0].time - event.time if self._next else 0.0
            pause = pause if pause >= 0 else 3 * self._settings.sample_time  # time jumps back
            self._due = max(self._due, now - 2 * TICK) + pause / self._values["rate"]
