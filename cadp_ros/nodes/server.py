"""`sdp_server`: solves goals in worker threads, in the order in which they came."""

import os
from concurrent.futures import Future as Work
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from time import monotonic

from cadp_interfaces.action import EvaluatePolicy
from rclpy.action import CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.parameter import Parameter
from rclpy.task import Future

from ..background.scheduling import give_way
from ..config.parameters import SERVER
from ..core.solver.evaluation import evaluate, refusal
from ..core.solver.request import Request, Result, Status
from ..errors import InputError
from .action import action_name, from_goal, to_message
from .arguments import Arguments
from .base import BaseNode
from .ports import steady_timer
from .results import ResultKeepingServer

HEARTBEAT = 0.5  # seconds between feedback, by which a client knows that the server lives


class StoppedError(Exception):
    """Ends a solve from within."""


@dataclass(eq=False)
class Job:
    handle: ServerGoalHandle
    work: "Work[Result]" = field(init=False)
    answer: Future = field(default_factory=Future)
    stage: str = "queued"
    canceled: bool = False


class ServerNode(BaseNode):
    def __init__(self, arguments: Arguments) -> None:
        super().__init__(SERVER.node)
        self._values = arguments.values(SERVER, self)
        # Results expire by the node's clock, which must run whether or not /clock does.
        self.set_parameters([Parameter("use_sim_time", value=False)])
        give_way()  # the workers inherit that
        self._pool = ThreadPoolExecutor(self._values["workers"], initializer=lambda: os.nice(10))
        self._jobs: list[Job] = []
        self._wake = self.create_guard_condition(self._collect)
        steady_timer(self, HEARTBEAT, self._beat)
        self._server = ResultKeepingServer(
            self, EvaluatePolicy, action_name(self), self._execute, cancel_callback=self._cancel
        )

    def close(self) -> None:
        for job in self._jobs:
            job.canceled = True
        self._pool.shutdown(cancel_futures=True)
        self._server.destroy()

    async def _execute(self, handle: ServerGoalHandle) -> EvaluatePolicy.Result:
        try:
            request = from_goal(handle.request)
            result = refusal(request) or await self._enqueue(handle, request)
        except InputError as error:
            result = Result(Status.MALFORMED, str(error))
        if handle.is_cancel_requested:
            result = Result(Status.CANCELED, "canceled")
            handle.canceled()
        elif result.status == Status.SOLVED:
            handle.succeed()
        else:
            handle.abort()
        return to_message(result)

    async def _enqueue(self, handle: ServerGoalHandle, request: Request) -> Result:
        if len(self._jobs) >= self._values["queue"]:
            return Result(Status.FAILED, "the queue is full; try again, or raise `queue`")
        job = Job(handle, canceled=handle.is_cancel_requested)
        handle.publish_feedback(EvaluatePolicy.Feedback(stage=job.stage))
        job.work = self._pool.submit(self._solve, job, request)
        self._jobs.append(job)
        job.work.add_done_callback(lambda _: self._wake.trigger())
        return await job.answer

    def _solve(self, job: Job, request: Request) -> Result:
        """Run in a worker. Clarabel releases the interpreter while it solves."""
        limit = self._values["time_limit"]
        deadline = monotonic() + limit

        def progress(stage: str) -> None:
            job.stage = stage
            if job.canceled or monotonic() > deadline:
                raise StoppedError

        try:
            return evaluate(request, progress)
        except StoppedError:
            return Result(Status.FAILED, f"not solved within time_limit, {limit:g} s")
        except Exception as error:  # rclpy would answer with an empty result
            return Result(Status.FAILED, f"{type(error).__name__}: {error}")

    def _collect(self) -> None:
        for job in [job for job in self._jobs if job.work.done()]:
            self._jobs.remove(job)
            job.answer.set_result(
                Result(Status.CANCELED) if job.work.cancelled() else job.work.result()
            )
            self._wake.trigger()  # some executors resume a waiting goal only when next woken

    def _beat(self) -> None:
        for job in self._jobs:
            job.handle.publish_feedback(EvaluatePolicy.Feedback(stage=job.stage))

    def _cancel(self, handle: ServerGoalHandle) -> CancelResponse:
        for job in self._jobs:
            if job.handle is handle:
                job.canceled = True
                job.work.cancel()
        return CancelResponse.ACCEPT
