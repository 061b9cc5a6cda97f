import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from benchmarks.plants import random_plant
from benchmarks.recordings import recorded


@pytest.fixture
def unpainted(monkeypatch):
    """Reports are put together, but not turned into pixels, which takes longer than most fits."""
    monkeypatch.setattr(Figure, "savefig", lambda _, path, **__: Path(path).touch())


@pytest.fixture
def plant():
    """With one contraction given, each design takes a single program."""
    return random_plant(np.random.default_rng(0)).with_keys({"design.contraction": 0.99})


@pytest.fixture
def rows(plant):
    """200 steps under the first gain, with a gap."""
    return [row for k, row in enumerate(recorded(plant, 200)) if not 90 <= k < 97]


@pytest.fixture
def replay(cadp, write, plant, tmp_path):
    """Return the status, the summary and all that was printed."""

    def replay(log, *options, keys=None):
        config, out = write(plant.keys if keys is None else keys), tmp_path / "out"
        (out / "summary.json").unlink(missing_ok=True)
        status, *said = cadp("replay", log, "--config", config, "--out", out, *options)
        summary = json.loads((out / "summary.json").read_text()) if status != 2 else None
        return status, summary, "".join(said)

    return replay


@pytest.fixture
def design(cadp, tmp_path):
    def design(file, *options):
        out = tmp_path / "elsewhere/new.yaml"
        return *cadp("design", file, "--out", out, *options), out

    return design
