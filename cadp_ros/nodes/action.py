"""Requests and results as messages of the EvaluatePolicy action."""

from array import array
from dataclasses import asdict, fields
from typing import Any

import numpy as np
from cadp_interfaces.action import EvaluatePolicy
from rclpy.node import Node

from ..core.arrays import Array
from ..core.plant.limits import Limits
from ..core.solver.request import Request, Result, Status
from ..core.solver.sdp import SdpOptions
from ..errors import InputError


def action_name(node: Node) -> str:
    """Apply the node's remapping, which older releases of rcl skip for actions."""
    return node.resolve_topic_name("evaluate_policy")


def flat(M: Array | None) -> array:
    return array("d", b"" if M is None else np.ascontiguousarray(M, float).tobytes())


def _shaped(message: Any, name: str, rows: int | None, columns: int) -> Array:
    """Read a flat field. With `rows` None, any number of rows will do."""
    values = np.array(getattr(message, name), float)
    if len(values) != (len(values) // columns if rows is None else rows) * columns:
        needed = f"a multiple of {columns}" if rows is None else f"{rows} by {columns}"
        raise InputError(f"{name} has {len(values)} numbers; give {needed}")
    return values.reshape(-1, columns)


def to_goal(request: Request) -> EvaluatePolicy.Goal:
    n, m = request.B.shape
    return EvaluatePolicy.Goal(
        method=request.method,
        state_count=n,
        input_count=m,
        b=flat(request.B),
        q=flat(request.Q),
        r=flat(request.R),
        gain=flat(request.gain),
        limit_c=flat(request.limits.C),
        limit_d=flat(request.limits.D),
        state=flat(request.state),
        samples=flat(request.samples),
        successors=flat(request.successors),
        certify=bool(request.certify),
        **asdict(request.options),
    )


def from_goal(goal: EvaluatePolicy.Goal) -> Request:
    """Raise `InputError` where the sizes disagree."""
    n, m = goal.state_count, goal.input_count
    if not (n and m):
        raise InputError("state_count and input_count must be at least 1")
    B = _shaped(goal, "b", n, m)
    C, samples = _shaped(goal, "limit_c", None, n), _shaped(goal, "samples", None, n)
    return Request(
        method=goal.method,
        B=B,
        Q=_shaped(goal, "q", n, n),
        R=_shaped(goal, "r", m, m),
        gain=_shaped(goal, "gain", m, n),
        limits=Limits(C, _shaped(goal, "limit_d", len(C), m)),
        state=_shaped(goal, "state", 1, n)[0],
        samples=samples,
        successors=_shaped(goal, "successors", len(samples), n),
        options=SdpOptions(**{f.name: getattr(goal, f.name) for f in fields(SdpOptions)}),
        certify=goal.certify,
    )


def to_message(result: Result) -> EvaluatePolicy.Result:
    return EvaluatePolicy.Result(
        status=int(result.status),
        message=result.message,
        target_gain=flat(result.target_gain),
        gain=flat(result.gain),
        p=flat(result.P),
        level=float(result.level),
    )


def from_message(message: EvaluatePolicy.Result, n: int, m: int) -> Result:
    try:
        target, gain, P = (
            _shaped(message, name, rows, n) if len(getattr(message, name)) else None
            for name, rows in (("target_gain", m), ("gain", m), ("p", n))
        )
        status = Status(message.status)
    except ValueError as error:
        return Result(Status.FAILED, f"a malformed result: {error}")
    return Result(status, message.message or status.name.lower(), target, gain, P, message.level)
