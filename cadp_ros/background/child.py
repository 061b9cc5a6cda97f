"""The learner's process."""

import ctypes
import os
import signal
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import islice
from time import monotonic, sleep

from ..core.control.learner import Learner
from ..core.solver.evaluation import evaluate
from ..core.solver.request import Result
from ..core.step.tables import Law
from .channels import Channels

# Seconds between two looks for samples. Each starts with cold caches, so they are few, unless a
# trajectory needs its tables.
NAP, SHORT_NAP = 0.02, 0.002
REPORT_PERIOD = 0.1  # seconds, while the law stays the same
BATCH = 16  # samples between two laws, at most
PR_SET_PDEATHSIG = 1


class Child:
    def __init__(self, channels: Channels, *, solves: bool) -> None:
        self._channels = channels
        self._learner: Learner = channels.checkpoints.take()
        self._solver = ThreadPoolExecutor(1) if solves else None
        self._answer: tuple[int, Future[Result]] | None = None
        self._posted: Law | None = None
        self._saved: object = None
        self._reported, self._reported_at = object(), 0.0
        self._unreported = False

    def work(self) -> float:
        """Do what is due, and return the seconds until more may be."""
        channels, learner = self._channels, self._learner
        # Orders are read second, so that those from before a sample are never behind it.
        samples = list(islice(channels.ring.take(learner.student.plant.c), BATCH))
        if orders := channels.orders.take():
            learner.obey(orders)
        learner.learn(samples)
        if self._solver:
            self._solve(self._solver)
        self._unreported |= bool(samples or orders)
        self._hand_over(is_urgent=bool(orders))
        if len(samples) == BATCH:
            return 0.0
        return SHORT_NAP if learner.has_trajectory else NAP

    def _solve(self, solver: ThreadPoolExecutor) -> None:
        learner = self._learner
        if self._answer and self._answer[1].done():
            (number, future), self._answer = self._answer, None
            learner.obey(learner.orders._replace(answer=(number, future.result())))
        elif learner.exchange.open and not self._answer:
            number, request = learner.exchange.open
            self._answer = number, solver.submit(evaluate, request)

    def _hand_over(self, *, is_urgent: bool) -> None:
        """First the checkpoint and the report, so that neither is older than the law in force."""
        channels, learner, law = self._channels, self._learner, self._learner.law()
        request = learner.exchange.open and learner.exchange.open[0]
        if (state := (law._replace(motion=None), request)) != self._saved:
            channels.checkpoints.post(learner)
            self._saved = state
        news = state, learner.follower and learner.follower.progress
        is_due = self._unreported and monotonic() >= self._reported_at + REPORT_PERIOD
        if is_urgent or is_due or news != self._reported:
            channels.reports.post(learner.report(channels.ring))
            self._reported, self._reported_at, self._unreported = news, monotonic(), False
        if law != self._posted and channels.post_law(law):
            self._posted = law


def main() -> None:
    parent, solves, *descriptors = map(int, sys.argv[1:])
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
    channels = Channels(descriptors)
    child, pulsed = Child(channels, solves=bool(solves)), 0.0
    while os.getppid() == parent:
        nap = child.work()
        if monotonic() >= pulsed + REPORT_PERIOD:
            channels.pulses.post(None)
            pulsed = monotonic()
        sleep(nap)
    os._exit(0)  # without waiting for the solver
