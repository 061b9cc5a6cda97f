"""Whether the loop around the controller is the one that the guarantee assumes."""

from time import monotonic

from ...core.control.regulator import Regulator
from ...core.law.doubts import Doubt
from .command_rivals import CommandRivals
from .listeners import Listeners
from .mismatches import Mismatches
from .state_subscriber import StateSubscriber

DISCOVERY = 4.0  # seconds after activation in which a listener is not missed, until a state comes


class Health:
    """Tells the regulator of each fault, and remembers whether the data may have suffered."""

    def __init__(
        self,
        regulator: Regulator,
        subscriber: StateSubscriber,
        mismatches: Mismatches,
        listeners: Listeners | None,
        rivals: CommandRivals | None,
        rounding: str = "",
    ) -> None:
        self._rounding = rounding  # voids the guarantee, but is only noise to the data
        self._regulator, self._subscriber, self._listeners = regulator, subscriber, listeners
        self._mismatches, self._rivals = mismatches, rivals
        self.samples = 0
        self.tainted = False  # samples were learned from just before a fault was recognised
        self._learning = False  # the latest sample was learned from, and the next may follow it
        self._faulty = False  # the latest sample came under a fault
        self._unheard = False  # nobody listened to the latest command
        self._patience = 0.0

    def start(self) -> None:
        self._patience = monotonic() + DISCOVERY

    def forget_data(self) -> None:
        self.tainted = self._learning = False

    @property
    def doubtful(self) -> bool:
        return self._subscriber.doubtful

    @property
    def is_silent(self) -> bool:
        return self._subscriber.listening and self._subscriber.silent

    @property
    def command_heard(self) -> bool:
        return self._listeners is not None and not self._listeners.fault

    @property
    def warnings(self) -> dict[str, str]:
        """What is wrong with the neighbours on each topic, although the guarantee may hold."""
        return self._mismatches.found

    @property
    def _rivalry(self) -> str:
        return self._subscriber.rivalry or (self._rivals.fault if self._rivals else "")

    def _tell(self, unheard: str) -> None:
        """Give the regulator each fault's cause and cure.

        A silence, and a missing listener while no states come, spoil no samples. So what has been
        learned is still saved.
        """
        subscriber, listeners, timing = self._subscriber, self._listeners, self._subscriber.fault
        faults = {
            Doubt.NO_LISTENER: unheard,
            Doubt.RIVAL_PUBLISHER: self._rivalry,
            Doubt.BAD_TIMING: timing,
        }
        spoiling = next((doubt for doubt, text in faults.items() if text), None)
        if subscriber.listening:
            is_missed = listeners and monotonic() > self._patience
            mismatch = self._mismatches.of_states
            faults |= {
                Doubt.NO_STATES: subscriber.explain_silence(mismatch) if subscriber.silent else "",
                Doubt.NO_LISTENER: listeners.fault if listeners and is_missed else unheard,
                Doubt.BAD_TIMING: timing or subscriber.stale_parts,
                Doubt.ROUNDED_COMMANDS: self._rounding,
            }
        self._regulator.set_faults(
            {doubt: text for doubt, text in faults.items() if text}, spoiling
        )

    def check_sample(self) -> None:
        """Call this before the regulator sees the sample."""
        self.samples += 1
        self._patience = 0.0
        unheard = self._listeners.check() if self._listeners else ""
        if self._unheard and not unheard:  # a plant may idle at any rate until it is connected
            self._subscriber.sampler.pace.clear()
        self._unheard = bool(unheard)
        fault = bool(unheard or self._subscriber.fault or self._rivalry)
        is_doubted = fault or self._subscriber.stale_parts or self._rounding
        if self._regulator.faults or is_doubted:  # mostly there is no news
            self._tell(unheard)
        self.tainted |= fault and self._learning
        if self._faulty and not fault:  # the step that led here began under the fault
            self._regulator.interrupt(samples=0)
        self._faulty, self._learning = fault, not fault

    def tick(self) -> None:
        subscriber, unheard = self._subscriber, ""
        subscriber.tick()
        self._mismatches.tick()
        if self._rivals:
            self._rivals.tick(is_active=subscriber.listening)
        if self._listeners:
            self._listeners.tick()
            unheard = self._listeners.fault if self._unheard else ""
        self._tell(unheard)
        if (subscriber.silent or not subscriber.listening) and not self.doubtful:
            self._learning = False  # the run has ended in good order
