"""`cadp design` for plans, and from the user's own dynamics."""

import json
import re
from itertools import product

import numpy as np
import pytest
import yaml

from benchmarks import robots
from benchmarks.plants import lqr
from benchmarks.trials import with_past_commands
from cadp_ros import Controller, InputError
from cadp_ros.config.scenario import Scenario, find
from cadp_ros.config.settings import Settings
from cadp_ros.errors import NoCertificateError
from cadp_ros.offline.design import main
from cadp_ros.offline.dynamics import looks_like_a_derivative
from cadp_ros.offline.world import World

pytestmark = pytest.mark.usefixtures("unpainted")


def printed(said, heading):
    lines = said.partition(heading)[2].splitlines()[1:]
    rows = [re.fullmatch(r"  \S+ +(\S+) to (\S+)", line) for line in lines]
    return np.array([row.groups() for row in rows[: (*rows, None).index(None)]], float)


def test_a_design_from_dynamics_says_what_holds_and_its_ranges_are_true(design, trolley):
    status, said, _, path = design(trolley())
    assert (status, "proved: " in said, "only searched: " in said) == (0, True, True)
    controller, noise = Controller.from_file(path), np.array([0.001, 0.01])
    assert np.allclose(Settings.from_file(path).problem.B[:, 0], [0.05**2 / 4, 0.025], rtol=0.01)
    starts = printed(said, "every start")
    assert len(starts) == 2
    assert all(controller.is_safe(x + np.sign(x) * noise) for x in map(np.array, product(*starts)))

    ((low, high),) = printed(said, "setpoints reach")
    assert -5 < low < -4.7 and 4.7 < high < 5
    world = World(Scenario.from_file(path, {}, {}))
    controller.set_reference([0.995 * high, 0])
    for _ in range(300):
        world.advance(controller.step(world.measured))
    assert abs(world.plant.state[0] - 0.995 * high) < 0.02
    assert (controller.status.guaranteed, controller.status.reference_limited) == (True, False)


def test_the_new_file_works_anywhere_and_the_controller_runs_no_python_of_the_users(
    design, trolley, cadp, tmp_path, monkeypatch
):
    moved = design(trolley())[3].parent.rename(tmp_path / "moved") / "new.yaml"
    monkeypatch.chdir("/")
    assert cadp("simulate", moved, "--out", tmp_path / "out", "--steps", 5)[0] == 0
    assert not (tmp_path / "out/designed.yaml").exists()
    (tmp_path / "trolley.py").write_text("raise SystemExit")
    assert Controller.from_file(moved).step([0, 0]).shape == (1,)
    assert cadp("check", moved)[0] == 0


def test_simulate_designs_first_and_the_controller_alone_does_not(cadp, trolley, tmp_path):
    with pytest.raises(InputError, match="cadp design"):
        Controller.from_file(trolley())
    assert cadp("simulate", trolley(), "--out", tmp_path / "out")[0] == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    A, B = World(Scenario.from_file(tmp_path / "out/designed.yaml", {}, {})).plant.linear(0)
    assert np.isclose(B[1, 0], 0.05 / 2.3, rtol=0.01)
    optimum = lqr(A, B, np.diag([10, 1]), 0.1 * np.eye(1))[0]
    assert np.linalg.norm(summary["gain"] - optimum) < 0.05 * np.linalg.norm(optimum)


@pytest.mark.parametrize("region", ["ellipsoid", "data"])
def test_the_other_regions_are_designed_from_dynamics_too(cadp, trolley, tmp_path, region):
    assert cadp("simulate", trolley({"safety.region": region}), "--out", tmp_path / "out")[0] == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert (summary["guaranteed"], summary["plant_changes"]) == (True, 0)


def test_edits_after_a_design_are_honoured_or_refused(design, trolley):
    path = design(trolley())[3]
    for key, value in (("design.parameter_tolerance", 0.3), ("safety.region", "ellipsoid")):
        with pytest.raises(InputError, match="`cadp design` again"):
            Settings.from_file(path, **{key: value})
    slower = Settings.from_file(path, **{"limits.state_max": [5, 0.5]}).regulator()
    assert (slower.is_safe([0, 0.4]), slower.is_safe([0, 0.6])) == (True, False)
    noisier = Settings.from_file(path, **{"noise.input": 4}).regulator()
    assert (noisier.status.guaranteed, noisier.is_safe([0, 0])) == (False, False)


def test_designing_again_gives_the_same_file(design, trolley, cadp, tmp_path):
    path = design(trolley())[3]
    assert cadp("design", path, "--out", path.with_name("again.yaml"))[0] == 0
    assert yaml.safe_load((path.with_name("again.yaml")).read_text()) == yaml.safe_load(
        path.read_text()
    )


def test_the_holding_input_is_found_even_where_zero_is_a_limit(design, trolley):
    source = "def step(x, u, p):\n    return x[1], u[0] / p[0] - 9.81\n"
    limits = {"state_max": [5.0, 1.0], "input_min": 0.0, "input_max": 50.0}
    settings = Settings.from_file(design(trolley({"limits": limits}, source))[3])
    assert np.allclose(settings.frame.input, 2 * 9.81)


@pytest.mark.parametrize("region", ["model", "ellipsoid"])
def test_without_a_proof_it_names_the_number_and_offers_its_best(design, trolley, region):
    file = trolley({"noise.input": 5.0, "safety.region": region})
    with pytest.raises(NoCertificateError, match=r"noise\.input.*--best-effort") as refusal:
        main.design(Settings.from_file(file, draft=True))
    assert region != "model" or "noise.measurement" not in str(refusal.value)
    status, said, _, path = design(file, "--best-effort")
    controller = Controller.from_file(path)
    assert (status, "not guaranteed" in said, "proved:" in said) == (0, True, False)
    assert (controller.status.guaranteed, controller.is_safe([0, 0])) == (False, False)
    assert Settings.from_file(path).problem.load == 5.0


@pytest.mark.parametrize(
    ("changes", "source", "word"),
    [
        ({"design.dynamics": "gone.py"}, "", "gone.py"),
        ({}, "", "no step"),
        ({}, "def step(", "SyntaxError"),
        ({}, "import no_such_module", "no_such_module"),
        ({}, "def step(x, u, p):\n    return p[3]", "line 2"),
        ({}, "def step(x, u, p):\n    return x[0]", "2 finite numbers"),
        ({}, "def step(x, u, p):\n    return 1, u[0]", "position moves"),
        ({"design.parameter_tolerance": [0.1, 0.1]}, "", "design.parameter_tolerance"),
        ({"design.A": [1, 0, 0, 1]}, "", "keep one"),
    ],
)
def test_bad_dynamics_get_a_clear_error(design, trolley, changes, source, word):
    status, _, complaint, path = design(trolley(changes, source))
    assert (status, word in complaint, path.parent.exists()) == (2, True, False)


@pytest.mark.parametrize(("delay", "rate"), [(0, None), (2, None), (1, 0.3)])
def test_a_rough_matrix_gives_plans_that_survive_a_change_within_its_tolerance(
    design, write, case, delay, rate
):
    keys = {k: v for k, v in case.keys.items() if not k.startswith("initial")}
    keys |= {"design.A": case.A.tolist(), "design.A_tolerance": 0.01, "model.B_tolerance": 0.05}
    keys |= {"safety.region": "model", "model.input_delay": delay, "limits.input_rate": rate}
    controller = Controller.from_file(design(write(keys))[3])
    x, rng, widest = np.zeros(2 + max(delay, 1)), np.random.default_rng(0), 0
    for step in range(400):
        if step % 40 == 0:
            A, B = case.A + 0.01 * rng.choice([-1, 1], (2, 2)), case.B * rng.choice([0.95, 1.05])
            (A, B), proposal = (
                with_past_commands(A, B, delay, max(delay, 1)),
                rng.choice([-1, 1], 1),
            )
        u = controller.step(x[:2], proposal=proposal)
        assert not case.breaks_limit(x[:2], u) and abs(u - x[2]) <= (rate or 2)
        assert controller.status.guaranteed
        x, widest = A @ x + B @ u, max(widest, np.abs(x[:2]).max())
    assert widest > 0.9


def test_the_shipped_design_is_what_design_writes(design):
    shipped = Settings.from_file(find("cartpole"))
    again = Settings.from_file(design(find("cartpole"))[3])
    margins = [s.regulator().student.region.tube.bounds.final for s in (shipped, again)]
    assert np.allclose(*margins, atol=0.05)


@pytest.mark.parametrize(
    ("name", "most"), [("balancer", 1.15 * 93.8), ("inverted_pendulum", 1.05 * 26.0)]
)
def test_outside_robots_do_their_task_from_their_own_numbers(design, shared, name, most):
    pytest.importorskip("gymnasium")
    status, _, _, path = design(shared.parent / f"robots/{name}.yaml")
    result = robots.fly(path, robots.ours, seed=0, rounds=2)
    assert (status, result["broken"]) == (0, 0)
    assert result["miss"] < 0.03 and result["last round"] <= most


def test_plans_keep_an_angle_within_half_a_turn_on_each_side(design, trolley):
    limits = {"state_min": [-5.0, -1.0], "state_max": [1.0, 1.0], "input_max": 4.0}
    path = design(trolley({"state.angles": ["position"], "limits": limits}))[3]
    controller, world = Controller.from_file(path), World(Scenario.from_file(path, {}, {}))
    for _ in range(200):
        world.advance(controller.step(world.measured, proposal=[-4]))
    assert -np.pi < world.plant.state[0] < -2.8


def test_a_distant_state_without_limits_hides_no_broken_limit(design, trolley):
    limits = {"state_max": [".inf", 1.0], "input_max": 4.0}
    controller = Controller.from_file(design(trolley({"limits": limits}))[3])
    assert (controller.is_safe([1e3, 0.5]), controller.is_safe([1e9, 2.0])) == (True, False)


def test_printed_ranges_are_rounded_inward(design, trolley):
    limits = {"state_min": [1234.3, -1.0], "state_max": [1234.9, 1.0], "input_max": 4.0}
    said = design(trolley({"limits": limits, "operating_point.state": [1234.6, 0.0]}))[1]
    low, high = printed(said, "every start")[0]
    assert 1234.3 < low < 1234.6 < high < 1234.9


@pytest.mark.parametrize("written", [None, False])
def test_a_forgotten_continuous_is_named(trolley, written):
    settings = Settings.from_file(trolley({"design.continuous": written}), draft=True)
    assert looks_like_a_derivative(settings) == (written is None)
    sampled = "def step(x, u, p): return x[0] + 0.05 * x[1], 0.9 * x[1] + 0.05 * u[0]"
    file = trolley({"design.continuous": written}, source=sampled)
    assert not looks_like_a_derivative(Settings.from_file(file, draft=True))
