"""The controller's end: it starts the learner's process, and again if that dies or hangs."""

import os
import subprocess
import sys
import weakref
from threading import Event, Thread
from time import monotonic, sleep

from ..core.control.learner import Inline
from ..core.control.messages import Orders, Report
from ..core.control.regulator import Regulator
from ..core.solver.request import Request
from ..core.step.binding import Step
from .channels import Channels
from .scheduling import ONE_BLAS_THREAD, give_way

LOOK = 0.1  # seconds between two looks at the process
HUNG = 5.0  # seconds without a pulse; far longer than any fit takes
STARTING = 60.0  # seconds until the first, on a busy machine
LONGEST_REST = 30.0  # seconds before another start, while each one fails soon
CATCHING_UP = 2.0  # seconds for which a last save waits for the learner
# A caller who is this many times faster than real time, and this many samples more, is no robot.
FASTER, BURST = 2.0, 8
NAP = 0.0005  # seconds between two looks for a law that is awaited
PROGRAM = "import sys; sys.path[:] = {path!r}; from cadp_ros.background.child import main; main()"
FORKED = (
    "a controller with background=True works only in the process that made it; "
    "make it after the fork"
)


class Keeper(Thread):
    """Restarts a process that has ended or has no pulse. The process cannot outlive this thread."""

    def __init__(self, channels: Channels, *, solves: bool) -> None:
        super().__init__(name="cadp learner", daemon=True)
        self._channels, self._solves = channels, solves
        self.process: subprocess.Popen[bytes] | None = None
        self.has_pulse, self.has_tried, self._ending = False, Event(), Event()

    def run(self) -> None:
        rest = LOOK
        while not self._ending.is_set():
            try:
                lifetime = self._keep()
            except OSError as error:
                print(f"cadp_ros: the learner cannot be started ({error})", file=sys.stderr)
                lifetime = 0.0
            self.has_tried.set()
            rest = LOOK if lifetime > LONGEST_REST else min(2 * rest, LONGEST_REST)
            self._ending.wait(rest)

    def _keep(self) -> float:
        """Run one process, and return for how long. Only looks count, not a suspended machine."""
        pulses, lifetime, quiet = self._channels.pulses, 0.0, 0.0
        count = pulses.count
        self.process = process = self._start()
        give_way(process.pid)
        while not self._ending.wait(LOOK) and process.poll() is None:
            lifetime, quiet = lifetime + LOOK, quiet + LOOK
            if pulses.count != count:
                count, quiet, self.has_pulse = pulses.count, 0.0, True
                self.has_tried.set()
            if quiet > (HUNG if self.has_pulse else STARTING):
                break
        self.has_pulse = False
        process.kill()
        process.wait()
        return lifetime

    def _start(self) -> subprocess.Popen[bytes]:
        descriptors = self._channels.descriptors
        arguments = map(str, (os.getpid(), int(self._solves), *descriptors))
        return subprocess.Popen(
            [sys.executable, "-c", PROGRAM.format(path=list(map(str, sys.path))), *arguments],
            stdin=subprocess.DEVNULL,
            pass_fds=descriptors,
            env=os.environ | ONE_BLAS_THREAD,
            start_new_session=True,  # so that Ctrl-C is left to the controller
        )

    def end(self) -> None:
        self._ending.set()


class Background:
    """Takes over from a learner in this process. With `solves`, the child answers its requests."""

    def __init__(self, regulator: Regulator, *, solves: bool) -> None:
        assert isinstance(regulator.link, Inline)
        learner, sample_time = regulator.link.learner, regulator.frame.sample_time
        self._channels = channels = Channels.for_plant(learner.student.plant.c)
        self.ring, self._laws = channels.ring, channels.laws
        self._counts = channels.law_counts
        self._report = learner.report(self.ring)
        self.is_forked = False
        self._period = sample_time / FASTER
        self._due, self._due_step = monotonic(), 0
        channels.prepare_for(learner.law())
        channels.checkpoints.post(learner)
        self.keeper = Keeper(channels, solves=solves)
        self.close = weakref.finalize(self, self.keeper.end)
        self.close.atexit = False  # another thread may control until the very end
        _LINKS.add(self)
        self.keeper.start()
        self.keeper.has_tried.wait()

    @property
    def is_alive(self) -> bool:
        return self.keeper.has_pulse

    def tell(self, orders: Orders) -> None:
        if self.is_forked:
            raise RuntimeError(FORKED)
        self._channels.orders.post(orders)

    def hand_over(self, kernel: Step) -> None:
        if self.is_forked:
            raise RuntimeError(FORKED)
        if self._counts[0] != self._counts[1]:
            kernel.collect(self._laws)

    def await_law(self, step: int) -> bool:
        """A simulation must not outrun its trajectory. A robot never waits here."""
        now, laws = monotonic(), self._laws
        self._due = max(self._due + (step - self._due_step) * self._period, now)
        self._due_step, deadline = step, self._due - BURST * self._period
        while laws.posted == laws.taken and self.is_alive and monotonic() < deadline:
            sleep(NAP)
        return bool(laws.posted != laws.taken)

    def report(self) -> Report:
        self._report = self._channels.reports.take() or self._report
        return self._report

    def advance(self) -> tuple[int, Request] | None:
        return self.report().request

    def catch_up(self) -> None:
        """Wait until the report covers every sample so far, unless the learner is dead or slow."""
        deadline, ring = monotonic() + CATCHING_UP, self.ring.c
        while self.is_alive and self.report().samples < ring.written and monotonic() < deadline:
            sleep(LOOK / 10)

    def __reduce__(self) -> str:
        raise TypeError("a controller with background=True cannot be copied")


def _note_fork() -> None:
    """The channels are shared, so a forked process would take the laws of its parent."""
    for link in _LINKS:
        link.is_forked = True


_LINKS: weakref.WeakSet[Background] = weakref.WeakSet()
os.register_at_fork(after_in_child=_note_fork)
