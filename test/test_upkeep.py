"""Slow work: in the background, spread over samples, or in the step."""

import copy
import gc
import json
import pickle
import subprocess
import sys
import threading
from time import monotonic

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from benchmarks.loop import drive
from cadp_ros import Controller, budget, upkeep
from cadp_ros.config.settings import Settings
from cadp_ros.core.solver.evaluation import evaluate


def gain_error(case, gain):
    P = solve_discrete_are(case.A, case.B, case.Q, case.R)
    best = -np.linalg.solve(case.R + case.B.T @ P @ case.B, case.B.T @ P @ case.A)
    return np.linalg.norm(gain - best) / np.linalg.norm(best)


def run_until(case, controller, done, x=None):
    x, deadline = np.array([0.0, 0.3]) if x is None else x, monotonic() + 60
    while not done():
        assert monotonic() < deadline
        u = controller.step(x)
        assert (abs(x) <= case.x_max).all() and (abs(u) <= case.u_max).all()
        x = case.A @ x + case.B @ u
    return x


@pytest.mark.parametrize("keys", [{}, {"safety.region": "data"}, {"learning.method": "paper"}])
def test_the_background_learns_the_optimum_within_the_limits(case, write, keys):
    controller = Controller.from_file(write(case.keys | keys), background=True)
    run_until(case, controller, lambda: gain_error(case, controller.gain) < 0.01)
    assert controller.status.guaranteed


def test_steps_go_on_while_the_solver_hangs(case, write, monkeypatch):
    asked, released = threading.Event(), threading.Event()

    def hanging(request):
        asked.set()
        released.wait(60)
        return evaluate(request)

    monkeypatch.setattr(upkeep, "evaluate", hanging)
    controller = Controller.from_file(write(case.keys), background=True)
    x = run_until(case, controller, asked.is_set)
    enough = controller.status.steps + 1000
    x = run_until(case, controller, lambda: controller.status.steps > enough, x)
    assert np.allclose(controller.gain, case.K0)
    released.set()
    run_until(case, controller, lambda: gain_error(case, controller.gain) < 0.01, x)


def test_an_error_in_the_background_reaches_the_caller(case, write, monkeypatch):
    monkeypatch.setattr(upkeep, "evaluate", lambda _: 1 / 0)
    controller = Controller.from_file(write(case.keys), background=True)
    with pytest.raises(ZeroDivisionError):
        run_until(case, controller, lambda: False)


def test_a_step_that_raises_such_an_error_changes_nothing(case, write, monkeypatch):
    monkeypatch.setattr(upkeep, "evaluate", lambda _: 1 / 0)
    controller, counts = Controller.from_file(write(case.keys), background=True), []
    with pytest.raises(ZeroDivisionError):
        run_until(case, controller, lambda: counts.append(controller.status.steps))
    assert controller.status.steps == counts[-1]


def test_a_control_thread_may_outlive_the_main_one(case, write):
    program = f"""
import threading, numpy as np
from cadp_ros import Controller

def control(x=np.array([0.0, 0.3])):
    threading.main_thread().join()
    for _ in range(100):
        x = {case.A.tolist()} @ x + {case.B.tolist()} @ controller.step(x)
    print(controller.gain.tolist())

controller = Controller.from_file({str(write(case.keys))!r}, background=True)
threading.Thread(target=control).start()
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=60)
    assert not run.stderr
    assert gain_error(case, np.array(json.loads(run.stdout))) < 0.01


def test_the_threads_end_with_the_controller(case, write):
    before = set(threading.enumerate())
    held = [Controller.from_file(write(case.keys), background=True)]
    run_until(case, held[0], lambda: gain_error(case, held[0].gain) < 0.01)
    threads = set(threading.enumerate()) - before
    held.clear()
    gc.collect()
    for thread in threads:
        thread.join(60)
    assert threads and not any(thread.is_alive() for thread in threads)


def test_learning_goes_on_where_no_sample_leaves_any_time(case, monkeypatch):
    monkeypatch.setattr(budget, "SHARE", 0)
    monkeypatch.setattr(budget, "LEAST", 0)
    regulator, time = Settings(case.keys | {"safety.region": "data"}).regulator(), budget.Budget(1)
    x, far = np.array([0.0, 0.3]), np.array([0.6, 0.0])
    assert not regulator.is_safe(far)
    for _ in range(600):
        time.begin()
        x = case.A @ x + case.B @ regulator.step(x)
        if request := regulator.maintain(time.has_time):
            regulator.loop.accept(evaluate(request))
    assert gain_error(case, regulator.gain) < 1e-6
    assert regulator.is_safe(far)


@pytest.mark.parametrize("twin_of", [copy.deepcopy, lambda c: pickle.loads(pickle.dumps(c))])
def test_a_copy_goes_on_as_the_original_does(case, twin_of):
    controller, far = case.with_keys({"safety.region": "data"}).controller(), np.array([0.75, 0.0])
    drive(case, controller, 100)
    drive(case, controller, 5, x=far)
    twin = twin_of(controller)
    assert np.allclose(*(drive(case, c, 30, x=far).commands for c in (controller, twin)))
