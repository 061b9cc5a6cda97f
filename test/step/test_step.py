"""The whole step under input that nobody meant, and the tables that it reads."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.campaign import REGIONS, run_trial
from benchmarks.plants import random_plant
from benchmarks.trials import make_trial
from cadp_ros import Controller, InputError
from cadp_ros.config.settings import Settings
from cadp_ros.core.law.doubts import Doubt
from cadp_ros.core.law.tube import Tube
from cadp_ros.core.step.binding import Decision
from cadp_ros.core.step.library import HEADERS, lib
from cadp_ros.core.step.tables import Table

SIZES = [0.0, 5e-324, 1e-3, 0.3, 1.0, 7.0, 1e6, 1e150, 1.7e308]


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from(REGIONS))
def test_any_finite_input_gives_a_command_within_the_limits(seed, region):
    rng = np.random.default_rng(seed)
    given_ = make_trial(rng, region).settings
    controller, frame, last = Controller(given_.regulator()), given_.frame, given_.frame.input

    def wild(like):
        return like + rng.choice(SIZES, len(like) if rng.random() < 0.3 else 1) * rng.uniform(
            -1, 1, len(like)
        )

    for _ in range(60):
        if (chance := rng.random()) < 0.1:
            controller.skip()
        elif chance < 0.2:
            controller.set_reference(wild(frame.state))
        elif chance < 0.3:
            controller.is_safe(wild(frame.state))
        u = controller.step(wild(frame.state), proposal=wild(frame.input) if chance > 0.6 else None)
        assert ((frame.input_min <= u) & (u <= frame.input_max)).all()
        assert (abs(u - last) <= frame.input_rate + 1e-12).all()
        assert controller.status.guaranteed == (controller.status.doubts == ())
        last = u


@pytest.mark.parametrize("region", REGIONS)
def test_spoilt_searches_break_no_limit(region):
    assert not any(run_trial(seed, region)["broke a limit"] for seed in range(1000, 1008))


def test_a_state_may_be_any_view_of_an_array(case):
    wide = np.array([[0.1, 9.0], [0.2, 9.0]])
    views = (
        wide[:, 0],
        wide[::-1, 0][::-1],
        wide[:, 0].astype(">f8"),
        np.broadcast_to(wide[:, 0], 2),
    )
    commands = [case.controller().step(x).tolist() for x in ([0.1, 0.2], *views)]
    assert commands == commands[:1] * 5


def test_the_largest_problem_runs_and_a_larger_one_is_refused_with_the_limit():
    case = random_plant(np.random.default_rng(0), 64, 32)
    assert np.isfinite(case.controller().step(np.full(64, 0.01))).all()
    with pytest.raises(InputError, match="takes 64 and 32"):
        Settings(case.keys | {"model.input_delay": 1})


def test_a_set_with_too_many_signals_is_refused_with_the_limit():
    student = make_trial(np.random.default_rng(0), "model").settings.regulator().student
    plants = student.problem.plants
    many = replace(plants, M=np.tile(plants.M, (300, 1)), T=np.tile(plants.T, 300))
    with pytest.raises(InputError, match=r"safety\.M has \d+ rows, and the step takes 256"):
        Tube(student.region.tube.bounds, student.problem, many)


def test_a_table_of_another_shape_than_its_header_says_is_refused():
    fields = {"trajectory": 1, "start": 0, "points": np.zeros((5, 2)), "aims": np.zeros((5, 3))}
    assert Table.of("cadp_motion", fields | {"end": np.ones(2)}).c.end[1] == 1
    with pytest.raises(ValueError, match="end has 3 states, not 2"):
        Table.of("cadp_motion", fields | {"end": np.ones(3)})


def test_python_names_each_doubt_and_decision_of_the_header():
    listed = re.findall(
        r"CADP_(\w+) = \d+", HEADERS.partition("enum cadp_doubt")[2].partition("}")[0]
    )
    assert listed == [doubt.name for doubt in Doubt]
    assert [getattr(lib, f"CADP_{d.name}") for d in Decision] == list(range(len(Decision)))
