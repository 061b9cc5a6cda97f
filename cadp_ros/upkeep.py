"""Where a `Controller` does its slow work: in each step, or in the background."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from copy import deepcopy
from functools import partial
from threading import RLock
from typing import TypeVar

from .budget import Budget
from .core.control.regulator import Regulator
from .core.solver.evaluation import evaluate
from .core.solver.request import Request, Result

T = TypeVar("T")


class Inline:
    """Does all of it before the step returns, so a run can be repeated exactly."""

    def __init__(self, regulator: Regulator) -> None:
        self.lock: AbstractContextManager[object] = nullcontext()
        self._regulator = regulator

    def raise_errors(self) -> None:
        """None has had to wait."""

    def follow_command(self) -> None:
        regulator = self._regulator
        if request := regulator.maintain():
            regulator.loop.accept(evaluate(request))
        regulator.loop.prepare()


class Background:
    """One thread solves, on its own copy of the data. Another does the rest between two steps.

    That one holds `lock`, for one sample's `Budget` at most. Both end with this object.
    """

    def __init__(self, regulator: Regulator) -> None:
        self.lock: AbstractContextManager[object] = RLock()
        self._regulator, self._budget = regulator, Budget(regulator.frame.sample_time)
        self._chores, self._solver = (ThreadPoolExecutor(1, "cadp") for _ in range(2))
        self._chore: Future[None] | None = None
        self._answer: Future[Result] | None = None
        self._asker, self._is_wanted = regulator.loop, False

    def raise_errors(self) -> None:
        """Raise what a thread has. Call it before a step, whose command counts as sent."""
        if self._chore and self._chore.done():
            chore, self._chore = self._chore, None
            chore.result()

    def follow_command(self) -> None:
        """Call with `lock` held. It does only what cannot wait."""
        self._is_wanted = bool(self._answer and self._answer.done())
        self._ask(self._regulator.maintain(self._note_work))
        self._regulator.loop.prepare(self._note_work)
        if self._is_wanted and not self._chore:
            self._chore = _submit(self._chores, self._work)

    def _note_work(self) -> bool:
        self._is_wanted = True
        return False

    def _ask(self, request: Request | None) -> None:
        if request:
            self._asker = self._regulator.loop
            self._answer = _submit(self._solver, partial(evaluate, deepcopy(request)))

    def _work(self) -> None:
        with self.lock:
            self._budget.begin()
            if self._answer and self._answer.done():
                answer, self._answer = self._answer, None
                self._asker.accept(answer.result())
            self._ask(self._regulator.maintain(self._budget.has_time))
            self._regulator.loop.prepare(self._budget.has_time)


def _submit(pool: ThreadPoolExecutor, job: Callable[[], T]) -> Future[T]:
    """Pools end with the main thread. A control loop that outlives it does the job itself."""
    try:
        return pool.submit(job)
    except RuntimeError:
        future: Future[T] = Future()
    try:
        future.set_result(job())
    except Exception as error:
        future.set_exception(error)
    return future
