"""A design from the user's own dynamics holds on those dynamics, judged by the true plant."""

import json

import numpy as np
import pytest
import yaml
from scipy.optimize import linprog

from benchmarks import nonlinear
from benchmarks.plants import lqr
from cadp_ros import Controller, InputError
from cadp_ros.config.scenario import find
from cadp_ros.config.settings import Settings
from cadp_ros.core.design.probing import Prober
from cadp_ros.core.plant.box import Box
from cadp_ros.offline.design import nonlinear as covers
from cadp_ros.offline.design import plans

pytestmark = pytest.mark.usefixtures("unpainted")

EXACT = {"design.parameter_tolerance": 0, "noise.measurement": 0, "noise.input": 0}
RUNAWAY = "def step(x, u, p):\n    return x[1], (u[0] + 1.5 * x[1] ** 3) / p[0]\n"
# Sampled models, with the keys that differ from the trolley's, a true p, and how far it must get.
KINDS = {
    "a fan on a long rail, with no limit on its speed": (
        "[x[0] + 0.05 * x[1], x[1] + 0.05 * (0.5 * u[0] ** 2 - 3) / p[0]]",
        {"limits": {"state_max": [60.0, ".inf"], "input_min": 0.0, "input_max": 4.0}},
        [2.4],
        50,
    ),
    "friction that levels off": (
        "[x[0] + 0.05 * x[1], x[1] + 0.05 * (u[0] - 1.5 * np.tanh(3 * x[1])) / p[0]]",
        {"limits": {"state_max": [5.0, ".inf"], "input_max": 4.0}},
        [2.4],
        4.5,
    ),
    "a gain that peaks inside its parameter's range": (
        "[x[0] + 0.05 * x[1], x[1] + 0.05 * u[0] * np.exp(-4 * (p[0] - 2.13) ** 2)]",
        {"noise.measurement": 0, "noise.input": 0},
        [2.13],
        4.5,
    ),
    "a spring that gives way": (
        "[x[0] + 0.05 * x[1], x[1] + 0.05 * (u[0] + 0.2 * x[0] ** 3) / p[0]]",
        {},
        [1.6],
        1,
    ),
}


def sampled(trolley, expression, keys):
    source = f"import numpy as np\ndef step(x, u, p):\n    return {expression}\n"
    exec(source, namespace := {})
    return trolley(keys | {"design.continuous": False}, source), namespace["step"]


def pushed(controller, step, p, legs=(1, -1), samples=500):
    """Return the states under full-scale proposals. Each sample must be guaranteed."""
    states = [np.zeros(2)]
    for sign in np.repeat(legs, samples):
        u = controller.step(states[-1], proposal=[100.0 * sign])
        assert controller.status.guaranteed
        states.append(np.array(step(states[-1], u, p)))
    return np.array(states)


def holds(plants, z, after):
    """Say whether some error within the set's bound explains the sample."""
    bound = plants.offset + plants.T @ np.abs(plants.M @ z)
    error = after - np.hstack([plants.A, plants.B]) @ z
    ends = np.concatenate([error, -error]) + 1e-7
    ranges = np.column_stack([-bound, bound])
    return linprog(0 * bound, np.vstack([plants.G, -plants.G]), ends, bounds=ranges).success


@pytest.mark.parametrize("kind", KINDS)
def test_the_set_holds_the_model_and_the_model_keeps_its_limits(design, trolley, kind):
    expression, keys, p, least = KINDS[kind]
    file, step = sampled(trolley, expression, keys)
    status, said, _, path = design(file)
    assert (status, "only searched: " in said) == (0, True)
    settings, rng = Settings.from_file(path), np.random.default_rng(0)
    frame, (low, high) = settings.frame, np.clip(settings.box, -100, 100)
    for z in rng.uniform(1.2 * low, 1.2 * high, (60, 3)).clip(low, high):
        after = step(z[:2], frame.input + z[2:], rng.choice([1.6, 2.4, p[0]], 1))
        assert holds(settings.problem.plants, z, np.array(after))
    reached = np.abs(pushed(Controller.from_file(path), step, p)).max(axis=0)
    assert (reached <= frame.state_max).all()
    assert reached[0] > least


def test_what_was_narrowed_is_printed_and_kept_but_is_no_limit_of_the_users(design, trolley, cadp):
    status, said, _, path = design(sampled(trolley, *KINDS["a spring that gives way"][:2])[0])
    name, low, _, high = said.partition("narrowed, ")[2].splitlines()[1].split()
    assert (status, name) == (0, "position")
    assert 1.5 < float(high) == -float(low) < 3  # from 2.7 on, no force holds it
    assert not Controller.from_file(path).is_safe([float(high) + 0.05, 0])
    assert Settings.from_file(path).problem.limits.state_box()[1, 0] == pytest.approx(5)
    assert "narrowed, " in cadp("check", path)[1]


def test_limits_that_are_widened_after_the_design_do_not_leave_its_box(design, trolley):
    file, step = sampled(
        trolley, "[x[0] + 0.05 * x[1], x[1] + 0.05 * (u[0] + x[1] ** 3) / p[0]]", {}
    )
    path = design(file)[3]
    wider = Settings.from_file(path, **{"limits.state_max": [5, 9], "limits.input_max": 40})
    assert (
        0.8
        < np.abs(pushed(Controller(wider.regulator()), step, [1.6], samples=150)[:, 1]).max()
        <= 1
    )
    with pytest.raises(InputError, match=r"safety\.box_min.*`cadp design` again"):
        Settings.from_file(path, **{"safety.box_min": [1, 1, 1]})
    with pytest.raises(InputError, match=r"noise\.input.*`cadp design` again"):
        Settings.from_file(path, **{"noise.input": 8})


def test_a_free_state_that_matters_only_far_out_gets_sides(design, trolley):
    ramp = "6 * max(0, 1 - abs(x[0] - 20) / 2)"
    expression = f"[x[0] + 0.05 * x[1], x[1] + 0.05 * (u[0] + {ramp}) / p[0]]"
    file, step = sampled(
        trolley, expression, {"limits": {"state_max": [".inf", 1.0], "input_max": 4.0}}
    )
    states = pushed(Controller.from_file(design(file)[3]), step, [1.6], [1], 600)
    assert states[:, 0].max() > 5 and 0.9 < np.abs(states[:, 1]).max() <= 1


def test_free_states_that_matter_only_together_get_sides():
    def floor(z, shares):
        return np.array([z[0] + 0.1 * (z[:2] > 8).all(), z[1]])

    prober, near = Prober(floor, 0, lambda: None), Box(-np.ones(3), np.ones(3))
    assert [prober.are_plain(near, k, np.eye(2)) for k in ([0], [1], [0, 1])] == [True, True, False]


def test_a_delayed_command_from_beyond_the_box_bars_the_guarantee(design, trolley):
    steep = "u[0] + 30 * np.sign(u[0]) * max(abs(u[0]) - 3.1, 0) ** 2"
    keys = {"model.input_delay": 2, "limits": {"state_max": [5.0, 1.0], "input_max": 4.0}}
    source, _ = sampled(trolley, f"[x[0] + 0.05 * x[1], x[1] + 0.05 * ({steep}) / p[0]]", keys)
    settings, x = Settings.from_file(design(source)[3]), np.zeros(2)
    assert settings.box.high[2] < 3.5
    for queued, is_safe in ((2.0, True), (4.0, False)):
        regulator = settings.regulator()
        for u in (0.0, 0.0, 0.0, queued):
            regulator.observe(x, [u])
        assert regulator.is_safe(x) == is_safe


def test_control_starts_as_lqr_on_the_users_own_guess(design, trolley):
    keys = {"design.parameter_tolerance": 0.5, "learning.method": "none"}
    source, _ = sampled(trolley, "[x[0] + 0.05 * x[1], x[1] + 0.05 * u[0] / p[0]]", keys)
    settings = Settings.from_file(design(source)[3])
    B = np.array([[0], [0.05 / settings.values["design.parameters"][0]]])
    K = lqr(np.array([[1, 0.05], [0, 1]]), B, settings.problem.Q, settings.problem.R)[0]
    assert Controller(settings.regulator()).gain == pytest.approx(K, rel=1e-6)


def test_the_faintest_bend_raises_no_doubt_where_no_noise_is_declared(design, trolley):
    expression = "[x[0] + 0.002 * x[1], x[1] + 0.002 * (u[0] - 0.2 * np.sin(x[0])) / p[0]]"
    keys = EXACT | {"sample_time": 0.002, "limits": {"state_max": [0.1, 1.0], "input_max": 4.0}}
    file, step = sampled(trolley, expression, keys)
    assert (
        0.09 < np.abs(pushed(Controller.from_file(design(file)[3]), step, [2.0])[:, 0]).max() <= 0.1
    )


def test_a_bend_between_the_parameters_corners_is_no_change_of_the_plant(design, trolley):
    bend = "1.5 * np.exp(-40 * (p[0] - 2) ** 2) * x[1] ** 3"
    expression = f"[x[0] + 0.05 * x[1], x[1] + 0.05 * (u[0] + {bend}) / 2]"
    file, step = sampled(trolley, expression, {"noise.measurement": 0, "noise.input": 0})
    controller = Controller.from_file(design(file)[3])
    pushed(controller, step, [2.0], samples=300)
    assert controller.status.plant_changes == 0


def test_states_at_which_the_model_fails_are_left_out(design, trolley):
    expression = "[x[0] + 0.05 * x[1], x[1] + 0.05 * (u[0] + np.sqrt(1 + x[0]) - 1) / p[0]]"
    file, step = sampled(trolley, expression, {})
    status, _, _, path = design(file)
    assert status == 0
    assert -1 < pushed(Controller.from_file(path), step, [1.6], [-1], 200)[:, 0].min() < -0.6


@pytest.mark.parametrize("stands_in", [False, True])
def test_without_its_bound_or_its_margin_the_same_model_breaks_a_limit(
    design, trolley, cadp, tmp_path, monkeypatch, stands_in
):
    if stands_in:
        monkeypatch.setattr(plans, "covered", lambda m, _, b: covers.by_simulation(m, b, 1.0))
    status, said, _, path = design(trolley(EXACT, RUNAWAY, parameters=[2.0]))
    assert (status, "only simulated: " in said, "earlier release" in said) == (0, stands_in, False)
    assert ("only simulated" in Controller.from_file(path).status.guarantee) == stands_in
    assert cadp("simulate", path, "--out", tmp_path / "out")[0] == 0
    tree = yaml.safe_load(path.read_text())
    keys = tree["/**/cadp_controller"]["ros__parameters"]
    if stands_in:
        assert keys["safety"].pop("margin")[1] > 0
    else:
        keys["safety"] |= {key: [0.0] * len(keys["safety"][key]) for key in ("T", "offset")}
        keys["safety"]["A"][3] = 1.0  # the slope at rest
    path.write_text(yaml.safe_dump(tree))
    assert cadp("simulate", path, "--out", tmp_path / "out")[0] == 1


def test_a_simulated_models_residual_covers_what_no_hunt_meets(design, trolley, monkeypatch):
    """The bend is at full speed toward the end of the rail, where the shield has long braked."""
    monkeypatch.setattr(plans, "covered", lambda m, _, b: covers.by_simulation(m, b, 1.0))
    bend = "(max(0, x[0] - 4) * max(0, x[1])) ** 8"
    expression = f"[x[0] + 0.05 * x[1], x[1] + 0.05 * (u[0] / p[0] - {bend})]"
    status, said, _, path = design(sampled(trolley, expression, {})[0])
    assert (status, "only simulated: " in said) == (0, True)
    assert 0.05 <= Settings.from_file(path).values["model.residual"][1] < 0.1


def test_a_simulated_share_of_the_nonlinearity_keeps_the_limits_and_most_of_the_range(
    design, trolley, monkeypatch
):
    """The brakes fade with speed, so the linear model alone would stop too late."""
    monkeypatch.setattr(plans, "covered", lambda m, _, b: covers.by_simulation(m, b, 1.0))
    expression = "[x[0] + 0.05 * x[1], x[1] + 0.05 * u[0] / (1 + 0.5 * x[1] ** 2) / p[0]]"
    source, step = sampled(trolley, expression, {})
    status, said, _, path = design(source)
    assert (status, "only simulated: " in said) == (0, True)
    settings = Settings.from_file(path)
    plants, most = settings.problem.plants, settings.frame.state_max
    assert len(plants.T) == 2  # a term for the mass, and one for the share
    for samples in (40, 400):
        states = pushed(Controller.from_file(path), step, [2.4], (1, -1, 1), samples)
        assert (np.abs(states) <= most).all()
    assert np.abs(states[:, 0]).max() > 0.95 * most[0]


def test_a_file_of_an_earlier_release_runs_and_gets_advice(cadp, request):
    released = request.path.parents[1] / "config/released/1_cartpole.yaml"
    assert Controller.from_file(released).status.guaranteed
    assert "run `cadp design` again" in cadp("check", released)[1]
    for name in ("cartpole", "arm", "quadrotor"):
        assert "`cadp design` again" not in cadp("check", find(name))[1]


@pytest.mark.parametrize("mass", [2.3, 6.0])
def test_a_run_has_one_verdict_and_it_comes_last(cadp, design, trolley, tmp_path, mass):
    said = cadp("simulate", design(trolley(parameters=[mass]))[3], "--out", tmp_path / "out")[1]
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["guaranteed"] == (mass == 2.3) == ("The guarantee held throughout" in said)
    assert [line for line in said.splitlines() if "guarantee" in line] == said.splitlines()[-1:]


@pytest.mark.parametrize("seed", [0, 1, 20])
def test_made_up_robots_withstand_the_benchmarks_attacks(seed):
    row = nonlinear.trial(seed)
    assert (row["proved"], row["broke a limit"], row["doubts"]) == (True, False, [])
    assert row["range"] > 0.9
