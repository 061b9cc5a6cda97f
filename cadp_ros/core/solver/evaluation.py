"""The solver's side: one request in, one result out."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, is_positive_definite
from ..plant.limits import largest_level
from ..plant.lqr import is_exciting, lyapunov, policy_iteration, unit_samples
from ..plant.prediction import spectral_radius
from . import sdp
from .request import (
    LARGEST_ENTRY,
    METHODS,
    MOST_INPUTS,
    MOST_LIMITS,
    MOST_SAMPLES,
    MOST_STATES,
    Request,
    Result,
    Status,
)

MOST_SDP_STATES = 16  # past this, `robust` offers the Lyapunov ellipsoid and spares the SDP
BACKTRACKING_STEPS = (1.0, 0.5, 0.25)  # of the way from the request's gain to the optimum
FULL_RANK = 1e-14  # relative singular value of the samples, below which a direction is rounding
TRIAL_STEPS = 50  # of the closed loop, in which a broken limit spares the SDP
NO_ELLIPSOID = (sdp.InfeasibleError, sdp.SolverError)  # neither costs `robust` its optimal gain


def evaluate(request: Request, progress: sdp.Progress = lambda _: None) -> Result:
    """Answer a request. Only what `progress` raises passes through."""
    if refused := refusal(request):
        return refused
    try:
        with np.errstate(all="ignore"):
            return (_paper if request.method == "paper" else _robust)(request, progress)
    except sdp.InfeasibleError as error:
        return Result(Status.INFEASIBLE, str(error))
    except sdp.SolverError as error:
        return Result(Status.FAILED, str(error))
    except np.linalg.LinAlgError as error:
        return Result(Status.FAILED, f"the numerics broke down ({error}); scale the data near 1")


def refusal(request: Request) -> Result | None:
    """Return the answer to a request that is not worth solving. Its shapes must agree."""
    if request.method not in METHODS:
        return Result(Status.MALFORMED, f"method is '{request.method}'; use robust or paper")
    n, m = request.B.shape
    for what, count, most in (
        ("states", n, MOST_STATES[request.method]),
        ("inputs", m, MOST_INPUTS),
        ("samples", len(request.samples), MOST_SAMPLES),
        ("limits", len(request.limits.C), MOST_LIMITS),
    ):
        if count > most:
            return Result(Status.OVERSIZED, f"{count} {what}; {request.method} takes {most}")
    arrays = {name: getattr(request, name) for name in ("B", "Q", "R", "gain", "state", "samples")}
    arrays.update(successors=request.successors, limit_c=request.limits.C, limit_d=request.limits.D)
    for name, array in arrays.items():
        if not (np.abs(array) < LARGEST_ENTRY).all():
            return Result(Status.MALFORMED, f"{name.lower()} must hold finite numbers below 1e50")
    Q, R, options = request.Q, request.R, request.options
    lifted_Q = Q + (1e-9 * np.abs(Q).max() + 1e-300) * np.eye(n)
    for fine, rule in (
        (np.allclose(Q, Q.T) and is_positive_definite(lifted_Q), "q symmetric and semidefinite"),
        (np.allclose(R, R.T) and is_positive_definite(R), "r symmetric and positive definite"),
        (request.limits.under(request.gain).any(), "at least one limit that is not zero"),
        (0 < options.contraction <= 1, "0 < contraction <= 1"),
        (0 < options.alpha_min < options.alpha_max < np.inf, "0 < alpha_min < alpha_max < inf"),
        (0 <= options.level_weight < np.inf, "0 <= level_weight < inf"),
    ):
        if not fine:
            return Result(Status.MALFORMED, f"a goal needs {rule}")
    return None


def _paper(request: Request, progress: sdp.Progress) -> Result:
    K = request.gain
    W, limits = request.Q + K.T @ request.R @ K, request.limits.under(K)
    program = sdp.data_program(
        request.samples, request.successors, W, limits, request.state, request.options
    )
    if not is_exciting(program.rows, FULL_RANK):
        needed = program.rows.shape[1]
        return Result(Status.UNEXCITED, f"P takes {needed} independent samples; send more")
    progress("evaluating the policy")
    P, level = sdp.solve(program, progress)
    return Result(Status.SOLVED, "evaluated", gain=K, P=P, level=level)


def _robust(request: Request, progress: sdp.Progress) -> Result:
    """Iterate to the optimal gain, then certify a gain as near to it as the state allows."""
    X, successors = unit_samples(request.samples, request.successors)
    if not is_exciting(X, FULL_RANK):
        return Result(Status.UNEXCITED, f"{X.shape[1]} independent samples are needed; send more")
    progress("iterating the policy")
    K, B = request.gain, request.B
    A = np.linalg.lstsq(X, successors, rcond=None)[0].T - B @ K
    target = policy_iteration(A, B, request.Q, request.R, K)
    if not np.isfinite(target).all():
        return Result(Status.INFEASIBLE, "the gain does not stabilise the plant in the samples")
    result = Result(Status.SOLVED, "optimal gain", target_gain=target)
    if not request.certify:
        return result
    steps = BACKTRACKING_STEPS if len(A) <= MOST_SDP_STATES else ()
    for step in steps:
        gain = K + step * (target - K)
        try:
            P, level = _ellipsoid(A + B @ gain, gain, request, progress)
        except NO_ELLIPSOID:
            continue
        message = f"optimal gain, and an ellipsoid {step:.0%} of the way to it"
        return replace(result, message=message, gain=gain, P=P, level=level)
    try:
        at_rest = replace(request, state=0 * request.state)
        P, level = _ellipsoid(A + B @ target, target, at_rest, progress)
    except NO_ELLIPSOID as error:
        return replace(result, message=f"optimal gain, without an ellipsoid: {error}")
    message = "optimal gain, and an ellipsoid for it that may not hold the state"
    return replace(result, message=message, gain=target, P=P, level=level)


def _ellipsoid(F: Array, K: Array, request: Request, progress: sdp.Progress) -> tuple[Array, float]:
    """Find an admissible invariant ellipsoid of the closed loop F that holds the state."""
    limits, x = request.limits.under(K), request.state
    # Discounting makes the value matrix contract strictly, even where Q is singular.
    slowest = spectral_radius(F) ** 2
    contraction = (3 + slowest) / 4  # a quarter of the decay goes to that
    if request.options.contraction > slowest:
        contraction = min(contraction, request.options.contraction)
    discounted = F / np.sqrt(contraction)
    W = request.Q + K.T @ request.R @ K
    W = W + (1e-3 * np.trace(W) / len(W) or 1.0) * np.eye(len(W))
    P = lyapunov(discounted, W)
    if not is_positive_definite(P):
        raise sdp.InfeasibleError("the gain is not stable")
    level = largest_level(limits, P)
    if x @ P @ x <= level:
        return P, level

    ahead = x
    for _ in range(TRIAL_STEPS):  # far cheaper than the SDP's own proof of infeasibility
        if np.abs(limits @ ahead).max() > 1:
            raise sdp.InfeasibleError("the gain breaks a limit from this state")
        ahead = discounted @ ahead
    # Solve in the coordinates in which that ellipsoid is the unit ball, for a well-scaled program.
    root = np.linalg.cholesky(P / level).T
    back = np.linalg.inv(root)
    options = sdp.SdpOptions(contraction=1.0, alpha_min=1e-3, alpha_max=1e3)
    program = sdp.model_program(
        root @ discounted @ back, back.T @ W @ back / level, limits @ back, root @ x, options
    )
    P, level = sdp.solve(program, progress)
    return root.T @ P @ root, level
