"""A faint lag in a plant of many states, where chance makes most of the misfit."""

import numpy as np
import pytest

from benchmarks.plants import random_plant
from cadp_ros.config.settings import Settings
from cadp_ros.core.identification.lag import WINDOW, LagDetector, Past


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("lag", [0, 1])
def test_a_faint_lag_is_suspected_and_its_absence_is_not(lag, seed):
    rng = np.random.default_rng(seed)
    case = random_plant(rng, 12, 4)
    problem = Settings(case.keys).problem
    detector = LagDetector(problem.actuator)
    kept = np.exp(-1 / lag) if lag else 0.0
    x, output = np.zeros(12), np.zeros(4)
    for _ in range(WINDOW):
        u = rng.uniform(-1, 1, 4)
        acting = u + lag * (1 - kept) * (output - u)  # the lag's mean over the sample
        output = kept * output + (1 - kept) * u
        before, x = x, 0.5 * case.A @ x + case.B @ acting + rng.uniform(-2, 2, 12)
        detector.record(Past(before, u, u, x, True))

    found = detector.search(problem, lambda _: True)
    assert found is None  # too faint to give the guarantee up for
    if lag:
        assert detector.suspected.lag == pytest.approx(lag, rel=0.5)
    else:
        assert detector.suspected is None
