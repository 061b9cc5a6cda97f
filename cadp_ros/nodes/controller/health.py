"""Whether the loop around the controller is the one that the guarantee assumes."""

from time import monotonic

from ...core.control.regulator import Regulator
from .listeners import Listeners
from .state_subscriber import StateSubscriber

DISCOVERY = 4.0  # seconds after activation in which a listener is not missed, until a state comes


class Health:
    """Tells the regulator of each fault, and remembers whether the data may have suffered."""

    def __init__(
        self,
        regulator: Regulator,
        subscriber: StateSubscriber,
        listeners: Listeners | None,
        rounding: str = "",
    ) -> None:
        self._rounding = rounding  # voids the guarantee, but is only noise to the data
        self._regulator, self._subscriber, self._listeners = regulator, subscriber, listeners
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
    def complaint(self) -> str:
        """The cause and the cure, if the guarantee is void.

        This includes a silence and a missing listener while no states come. Those spoil no data,
        so the regulator does not hear of them, and what it has learned is still saved.
        """
        if not self._subscriber.listening:
            return ""
        if self._subscriber.silent:
            return self._subscriber.explain_silence()
        if self._listeners and self._listeners.fault and monotonic() > self._patience:
            return self._listeners.fault
        return self._subscriber.fault or self._subscriber.stale_parts or self._rounding

    def check_sample(self) -> None:
        """Call this before the regulator sees the sample."""
        self.samples += 1
        self._patience = 0.0
        unheard = self._listeners.check() if self._listeners else ""
        if self._unheard and not unheard:  # a plant may idle at any rate until it is connected
            self._subscriber.sampler.pace.clear()
        self._unheard = bool(unheard)
        fault = unheard or self._subscriber.fault
        self.tainted |= bool(fault) and self._learning
        if self._faulty and not fault:  # the step that led here began under the fault
            self._regulator.interrupt(samples=0)
        self._faulty, self._learning = bool(fault), not fault
        self._regulator.set_fault(fault)

    def tick(self) -> None:
        subscriber, unheard = self._subscriber, ""
        if self._listeners:
            self._listeners.tick()
            unheard = self._listeners.fault if self._unheard else ""
        self._regulator.set_fault(unheard or subscriber.fault)
        if (subscriber.silent or not subscriber.listening) and not self.doubtful:
            self._learning = False  # the run has ended in good order
