"""The learner in a child process, and the controller that can be copied for having none."""

import copy
import gc
import json
import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path
from time import monotonic, sleep

import numpy as np
import pytest
from insight import equilibrium
from scipy.linalg import solve_discrete_are

from benchmarks.loop import drive
from cadp_ros import Controller
from cadp_ros.background import link
from cadp_ros.background.mailbox import Mailbox, shared_file
from cadp_ros.config.settings import Settings
from cadp_ros.core.solver.evaluation import evaluate


def gain_error(case, gain):
    P = solve_discrete_are(case.A, case.B, case.Q, case.R)
    best = -np.linalg.solve(case.R + case.B.T @ P @ case.B, case.B.T @ P @ case.A)
    return np.linalg.norm(gain - best) / np.linalg.norm(best)


def run_until(case, controller, done, x=None):
    """Step at about 1 kHz, as a robot would, and hold each sample to the guarantee."""
    x, deadline = np.array([0.0, 0.3]) if x is None else x, monotonic() + 60
    while not done():
        assert monotonic() < deadline
        u = controller.step(x)
        assert (abs(x) <= case.x_max).all() and (abs(u) <= case.u_max).all()
        assert controller.status.guaranteed
        x = case.A @ x + case.B @ u
        sleep(0.001)
    return x


def learner_of(controller):
    return controller._regulator.link.keeper.process


def until_gone(pid):
    deadline, stat = monotonic() + 60, Path(f"/proc/{pid}/stat")
    while True:
        try:
            if stat.read_text().rpartition(") ")[2][0] == "Z":
                return
        except OSError:
            return
        assert monotonic() < deadline
        sleep(0.01)


@pytest.mark.parametrize("keys", [{}, {"safety.region": "data"}, {"learning.method": "paper"}])
def test_the_background_learns_the_optimum_within_the_limits(case, write, keys):
    controller = Controller.from_file(write(case.keys | keys), background=True)
    run_until(case, controller, lambda: gain_error(case, controller.gain) < 0.01)
    with pytest.raises(TypeError, match="background"):
        copy.deepcopy(controller)


def test_steps_go_on_while_the_learner_hangs_and_it_is_replaced(case, write, monkeypatch):
    controller = Controller.from_file(write(case.keys), background=True)
    hanging, x = learner_of(controller), np.array([0.0, 0.3])
    hanging.send_signal(signal.SIGSTOP)
    monkeypatch.setattr(link, "HUNG", np.inf)
    for _ in range(10_000):  # more than the ring holds
        x = case.A @ x + case.B @ controller.step(x)
    assert np.allclose(controller.gain, case.K0)
    monkeypatch.setattr(link, "HUNG", 0.0)
    x = run_until(case, controller, lambda: controller.status.learning == "restarting", x)
    monkeypatch.undo()
    run_until(case, controller, lambda: gain_error(case, controller.gain) < 0.01, x)
    assert hanging.poll() == -signal.SIGKILL


def test_a_learner_that_dies_leaves_its_law_and_the_next_goes_on_from_it(case, write):
    controller = Controller.from_file(write(case.keys | {"safety.region": "data"}), background=True)
    far, errors = np.array([0.7, 0.0]), []

    def learning():
        errors.append(gain_error(case, controller.gain))
        assert controller.is_safe(far)
        return controller.status.learning

    x = run_until(
        case,
        controller,
        lambda: controller.status.learning == "settled" and controller.is_safe(far),
    )
    learner_of(controller).kill()
    x = run_until(case, controller, lambda: learning() == "restarting", x)
    controller.set_reference(goal := equilibrium(case, 0.5, controller))
    x = run_until(case, controller, lambda: learning() != "restarting", x)
    end = controller.status.steps + 300
    x = run_until(case, controller, lambda: learning() and controller.status.steps > end, x)
    assert max(errors) < 0.01
    assert abs(x - goal).max() < 1e-3


def test_a_trajectory_is_followed_and_stops_short_without_its_learner(case, write, monkeypatch):
    controller = Controller.from_file(write(case.keys), background=True)
    x = run_until(case, controller, lambda: controller.status.learning == "settled")
    goal = equilibrium(case, 0.5, controller)
    controller.set_trajectory([0, 2], [0 * goal, goal])
    x = run_until(case, controller, lambda: controller.status.trajectory != "following", x)
    end = controller.status.steps + 100
    x = run_until(case, controller, lambda: controller.status.steps > end, x)
    assert controller.status.trajectory == "done"
    assert abs(x - goal).max() < 1e-3

    monkeypatch.setattr(link, "HUNG", np.inf)
    controller.set_trajectory([0, 20], [goal, -goal])
    x = run_until(
        case, controller, lambda: controller._regulator.kernel.memory.goal.is_following, x
    )
    learner_of(controller).send_signal(signal.SIGSTOP)
    x = run_until(case, controller, lambda: controller.status.trajectory == "cut short", x)
    assert drive(case, controller, 200, x=x).states[-1] @ goal > 0


def program(case, path, body):
    return f"""
import threading, time, numpy as np
from cadp_ros import Controller
A, B = np.array({case.A.tolist()}), np.array({case.B.tolist()})
controller = Controller.from_file({str(path)!r}, background=True)
{body}"""


def test_a_control_thread_may_outlive_the_main_one(case, write):
    body = """
def control(x=np.array([0.0, 0.3])):
    threading.main_thread().join()
    while controller.status.learning != "settled" or controller.status.steps < 100:
        x = A @ x + B @ controller.step(x)
        time.sleep(0.001)
    print(controller.gain.tolist())

threading.Thread(target=control).start()
"""
    source = program(case, write(case.keys), body)
    run = subprocess.run([sys.executable, "-c", source], capture_output=True, timeout=60)
    assert not run.stderr
    assert gain_error(case, np.array(json.loads(run.stdout))) < 0.01


def test_a_forked_process_is_refused_and_its_parent_goes_on(case, write):
    body = """
import os
if os.fork() == 0:
    try:
        controller.step([0.0, 0.3])
    except RuntimeError as error:
        print(error, flush=True)
    os._exit(0)
os.wait()
controller.step([0.0, 0.3])
print(controller.status.guaranteed)
"""
    source = program(case, write(case.keys), body)
    run = subprocess.run([sys.executable, "-c", source], capture_output=True, timeout=60, text=True)
    assert run.stdout.splitlines() == [link.FORKED, "True"]


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("is_hanging", [False, True])
def test_the_learner_does_not_outlive_a_controller_that_is_killed(case, write, is_hanging):
    body = "print(controller._regulator.link.keeper.process.pid, flush=True); time.sleep(60)"
    source = program(case, write(case.keys), body)
    with subprocess.Popen([sys.executable, "-c", source], stdout=subprocess.PIPE) as controller:
        pid = int(controller.stdout.readline())
        assert Path(f"/proc/{pid}").exists()
        if is_hanging:
            os.kill(pid, signal.SIGSTOP)
        controller.kill()
    until_gone(pid)


@pytest.mark.skipif(sys.platform != "linux", reason="it asks Linux's scheduler")
def test_the_learner_is_scheduled_so_that_it_pre_empts_nobody(case, write):
    controller = Controller.from_file(write(case.keys), background=True)
    threads = os.listdir(f"/proc/{learner_of(controller).pid}/task")
    assert {os.sched_getscheduler(int(thread)) for thread in threads} == {os.SCHED_BATCH}


def test_the_learner_ends_with_the_controller(case, write):
    held = [Controller.from_file(write(case.keys), background=True)]
    keeper, learner = held[0]._regulator.link.keeper, learner_of(held[0])
    held.clear()
    gc.collect()
    keeper.join(60)
    assert (keeper.is_alive(), learner.poll()) == (False, -signal.SIGKILL)


def test_a_mailbox_gives_the_latest_value_once_and_survives_half_a_post(monkeypatch):
    descriptor = shared_file(4096)
    writer, reader = Mailbox(descriptor), Mailbox(descriptor)
    for value in ("old", bytes(10**6), "new"):
        writer.post(value)
    pwrite = os.pwrite
    monkeypatch.setattr(os, "pwrite", lambda *arguments: pwrite(*arguments) / 0)
    with pytest.raises(ZeroDivisionError):
        writer.post("half")
    assert (reader.take(), reader.take()) == ("new", None)
    os.close(descriptor)


def test_learning_goes_on_where_the_learner_seldom_runs(case):
    regulator = Settings(case.keys | {"safety.region": "data"}).regulator()
    x, far = np.array([0.0, 0.3]), np.array([0.6, 0.0])
    assert not regulator.is_safe(far)
    for step in range(600):
        x = case.A @ x + case.B @ regulator.step(x)
        if step % 100 == 99 and (request := regulator.maintain()):  # the ring has overflowed
            regulator.accept(evaluate(request))
    assert gain_error(case, regulator.gain) < 1e-6
    assert regulator.is_safe(far)


def test_samples_from_before_a_reset_are_not_learned_after_it(case):
    regulator, x = Settings(case.keys).regulator(), np.array([0.0, 0.3])
    for _ in range(60):
        x = case.A @ x + case.B @ regulator.step(x)
    regulator.reset()
    regulator.maintain()
    assert regulator.student.identifier.estimate is None


def test_a_step_goes_on_after_an_exception_while_a_law_came_in(case, monkeypatch):
    controller, x = case.with_keys({"safety.region": "data"}).controller(), np.array([0.0, 0.3])
    kernel, interrupted = controller._regulator.kernel, 0

    def interrupt():
        monkeypatch.undo()
        raise KeyboardInterrupt

    monkeypatch.setattr(kernel, "_lay_out", interrupt)
    for _ in range(200):
        try:
            x = case.A @ x + case.B @ controller.step(x, proposal=[1.0])
        except KeyboardInterrupt:
            interrupted += 1
        assert (abs(x) <= case.x_max).all()
    assert interrupted == 1


@pytest.mark.parametrize(
    "twin_of", [copy.copy, copy.deepcopy, lambda c: pickle.loads(pickle.dumps(c))]
)
def test_a_copy_goes_on_as_the_original_does(case, twin_of):
    controller, far = case.with_keys({"safety.region": "data"}).controller(), np.array([0.75, 0.0])
    drive(case, controller, 100)
    drive(case, controller, 5, x=far)
    twin = twin_of(controller)
    own, twins = (drive(case, c, 30, x=far).commands for c in (controller, twin))
    assert np.array_equal(own, twins)
