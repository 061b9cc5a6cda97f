import os
from pathlib import Path

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
import yaml
from hypothesis import settings

from benchmarks.plants import paper_2d
from cadp_ros.cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def case():
    """The paper's 2D plant, with a first gain far from the optimum."""
    return paper_2d(np.random.default_rng(2))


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


@pytest.fixture
def cadp(capsys):
    """Run the command, and return its status, its output and its complaints."""

    def cadp(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return cadp
