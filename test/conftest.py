import gc
import os
import signal
from pathlib import Path

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from build_support import step

if not step.is_fresh():  # `colcon test` imports the checkout, and compiled only the install
    step.build()

import numpy as np
import pytest
import yaml
from hypothesis import settings

from benchmarks.plants import contraction_of, lqr, paper_2d
from benchmarks.trials import with_past_commands
from cadp_ros.cli.main import main

gc.set_threshold(20_000)  # by default, collecting takes a twentieth of the run
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def case():
    """The paper's 2D plant, with a first gain far from the optimum."""
    return paper_2d(np.random.default_rng(2))


@pytest.fixture
def delayed(case):
    """Make a controller of the 2D plant for keys that add the latest commands to its state."""

    def delayed(keys):
        delay = keys.get("model.input_delay", 0)
        A, B = with_past_commands(case.A, case.B, delay, max(delay, 1))
        K, P = lqr(A, B, np.eye(len(A)), np.eye(1))
        first = {
            "initial.K": K,
            "initial.P": P,
            "initial.contraction": contraction_of(A + B @ K, P) + 1e-9,
        }
        return case.with_keys(first | keys).controller()

    return delayed


@pytest.fixture
def foreground():
    """Heed SIGINT, which a background job inherits as ignored and would pass on as such."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.fixture
def shared():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the published data is not beside the checkout")
    return folder


@pytest.fixture
def write(tmp_path):
    """Write the controller's keys, and the simulator's if given, as a parameter file."""

    def write(keys, name="robot.yaml", **simulator):
        sections = {"cadp_controller": keys} | ({"plant_simulator": simulator} if simulator else {})
        tree = {f"/**/{node}": {"ros__parameters": body} for node, body in sections.items()}
        (tmp_path / name).write_text(yaml.safe_dump(tree))
        return tmp_path / name

    return write


TROLLEY = """
import numpy as np

def step(x, u, p):
    return np.array([x[1], (u[0] - 0.3 * x[1] - 0.5 * x[1] * abs(x[1])) / p[0]])
"""


@pytest.fixture
def trolley(write, tmp_path):
    """Write the file of a trolley with air drag, 15 % heavier than it is thought to be."""

    def trolley(changes=None, source=TROLLEY, **simulator):
        (tmp_path / "trolley.py").write_text(source)
        keys = {
            "sample_time": 0.05,
            "states": ["position", "speed"],
            "inputs": ["force"],
            "limits": {"state_max": [5.0, 1.0], "input_max": 4.0},
            "cost": {"Q": [10.0, 1.0], "R": [0.1]},
            "noise.measurement": [0.001, 0.01],
            "noise.input": 0.1,
            "safety.region": "model",
            "design.dynamics": "trolley.py",
            "design.continuous": True,
            "design.parameters": [2.0],
            "design.parameter_tolerance": 0.2,
        } | (changes or {})
        task = {"parameters": [2.3], "references": [4.0, 0.0], "steps": 200}
        return write({k: v for k, v in keys.items() if v is not None}, **task | simulator)

    return trolley


@pytest.fixture
def cadp(capsys):
    """Run the command, and return its status, its output and its complaints."""

    def cadp(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return cadp
