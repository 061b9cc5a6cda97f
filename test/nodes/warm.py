"""Start nodes from a process that has made their slow imports, which are most of their time.

Each is still a process of its own, which runs the real entry point and ends as Python does. The
demos, the tutorial and any start with a prefix run a new interpreter.
"""

import ctypes
import multiprocessing
import os
import signal
import subprocess
import sys

from cadp_ros.nodes import main, processes

# Not rclpy: its tracing library starts threads as it loads, which a fork would lose.
SLOW = "config.guarantee", "config.scenario", "background.link", "core.solver.evaluation"
CONTEXT = multiprocessing.get_context("forkserver")
CONTEXT.set_forkserver_preload(["pytest", *(f"cadp_ros.{name}" for name in SLOW)])


def _run(entry, arguments, environment, folder, log):
    ctypes.CDLL(None).prctl(processes.PR_SET_PDEATHSIG, int(signal.SIGTERM))
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(folder)
    with open(log, "a") as stream:
        os.dup2(stream.fileno(), 1)
        os.dup2(stream.fileno(), 2)
    sys.argv = ["-c", "--ros-args", *arguments]
    ctypes.pythonapi.Py_Exit(getattr(main, entry)())  # multiprocessing would skip the clean-up


class Forked(CONTEXT.Process):
    """As much of `subprocess.Popen` as the tests use."""

    @property
    def returncode(self):
        return self.exitcode

    def poll(self):
        return self.exitcode

    def wait(self, timeout=None):
        self.join(timeout)
        if self.exitcode is None:
            raise subprocess.TimeoutExpired(self.name, timeout)
        return self.exitcode

    def send_signal(self, number):
        if self.exitcode is None:
            os.kill(self.pid, number)


def start(entry, arguments, *, prefix, stdout, stderr):
    if prefix:
        return processes.start(entry, arguments, prefix=prefix, stdout=stdout, stderr=stderr)
    process = Forked(
        target=_run, args=(entry, arguments, dict(os.environ), os.getcwd(), stdout.name), name=entry
    )
    process.start()
    return process
