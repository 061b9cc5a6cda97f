"""The planned regions in closed loop."""

from dataclasses import replace

import numpy as np
import pytest
import region
from insight import student_of

from benchmarks.loop import drive
from benchmarks.plants import published, random_plant
from benchmarks.trials import make_trial

DATA = {"safety.region": "data"}


def tube_of(controller):
    return student_of(controller).region.tube


def without_budget(controller):
    for plant in student_of(controller).plant.c, controller._regulator.kernel.law.plant:
        plant.budget = plant.rescue = 0


def learned(case, **keys):
    controller = case.with_keys(DATA | keys).controller()
    drive(case, controller, 100)
    return controller


def assert_reaches_the_edge_at_the_optimal_cost(case, starts):
    result = region.survey(case, region.starts_near_the_edge(case, starts))
    assert (result["safe"], result["broken"]) == (1, 0), case.name
    assert 0.999 <= result["median cost"] <= result["worst"] <= 1.02, case.name


def test_starts_near_the_edge_of_the_possible_are_safe_and_cost_the_optimum(case):
    assert_reaches_the_edge_at_the_optimal_cost(case, 6)
    assert_reaches_the_edge_at_the_optimal_cost(random_plant(np.random.default_rng(0)), 4)


def test_so_they_do_on_the_published_plants(shared):
    for case in published(shared / "plants"):
        assert_reaches_the_edge_at_the_optimal_cost(case, 1)


def test_the_region_starts_as_the_first_ellipsoid_and_never_passes_the_possible(case):
    edges = [region.edge(case, d) for d in np.random.default_rng(1).uniform(-1, 1, (8, 2))]
    fresh, taught = case.with_keys(DATA).controller(), learned(case)
    assert not any(
        fresh.is_safe(0.95 * x) for x in edges if x @ case.P0 @ x > 1.2 * fresh.certificate.level
    )
    assert all(taught.is_safe(0.98 * x) and not taught.is_safe(1.001 * x) for x in edges)


def test_where_no_limit_binds_nothing_is_solved_and_the_law_is_the_gain(case):
    controller = learned(case, **{"learning.exploration": 0})
    without_budget(controller)
    controller.skip()
    trace = drive(case, controller, 50, x=np.array([0.1, 0.3]))
    assert np.allclose(trace.commands, trace.states[:-1] @ case.optimum.T, atol=1e-6)


def test_a_hostile_proposal_gets_the_nearest_safe_command():
    case = replace(random_plant(np.random.default_rng(0), 1, 1), A=np.eye(1), B=np.array([[0.1]]))
    case = replace(case, K0=-np.eye(1), P0=np.eye(1), contraction=0.81)
    controller = learned(case)
    for x, nearest in ((0.0, 1.0), (0.95, 0.5), (0.99, 0.1)):  # x+ = x + 0.1 u must stay below 1
        controller.skip()
        assert nearest - 0.01 <= controller.step([x], proposal=[1e300])[0] <= nearest
        assert controller.status.shield_acted


def test_without_any_search_and_the_server_it_stays_safe(case):
    without_budget(controller := case.with_keys(DATA).controller())
    regulator, x, reached = controller._regulator, np.zeros(2), 0
    for step in range(300):
        u = regulator.step(x, [0.1 - 0.2 * (step // 50 % 2)] if step > 20 else None)
        regulator.maintain()
        assert not case.breaks_limit(x, u)
        x, reached = case.A @ x + case.B @ u, max(reached, x @ case.P0 @ x)
    assert reached > regulator.certificate.level


def test_with_no_new_plan_the_last_one_goes_on_until_a_push_ends_it(case):
    controller, x = learned(case), 0.99 * region.edge(case, np.array([1.0, -1.0]))
    controller.skip()
    x = case.A @ x + case.B @ controller.step(x, proposal=[1])
    student_of(controller).region.learned = student_of(controller).region._finder = None
    for _ in range(2):
        u = controller.step(x, proposal=[1])
        assert (controller.status.decision, case.breaks_limit(x, u)) == ("last plan", False)
        x = case.A @ x + case.B @ u
    controller.step(x - [0, 0.5])
    assert (controller.status.decision, controller.status.guaranteed) == ("outside", False)


def test_a_push_also_ends_a_plan_from_before_the_margins_changed():
    regulator = make_trial(np.random.default_rng(0), "model").settings.regulator()
    rest, unit = regulator.frame.state, regulator.scaling.state[: regulator.problem.n]
    regulator.step(rest)
    old = regulator.kernel.tube.serial
    regulator.student.region.widen(1e-3 * np.ones(len(rest)))
    assert regulator.status.guarantee.startswith("the data show more noise")
    assert regulator.kernel.tube.serial != old
    assert regulator.kernel.memory.plan.tube.serial == old
    assert not regulator.kernel.sensed(rest + 0.9 * unit).plan.tube


def test_a_change_of_the_plant_refutes_the_region_and_a_new_one_is_learned(case):
    after = replace(case, A=case.A + 0.01)
    controller, tubes, x = learned(case), [], np.array([0.05, 0.05])
    for _ in range(100):
        x = drive(after, controller, 1, x=x).states[-1]
        tubes.append(tube_of(controller))
    assert (tubes[0] is not None, tubes[6], controller.status.plant_changes) == (True, None, 1)
    assert np.allclose(tubes[-1].bounds.A, after.A)


def test_after_a_reset_far_out_the_robot_is_led_back_and_learns_again(case):
    controller, x = learned(case), 0.95 * region.edge(case, np.array([1.0, -1.0]))
    controller.skip()
    x = drive(case, controller, 1, x=x).states[-1]
    old = tube_of(controller)
    controller._regulator.reset()
    for _ in range(100):
        trace = drive(case, controller, 1, x=x)
        x = trace.states[-1]
        assert (trace.violations, controller.status.guaranteed) == (0, True)
    assert tube_of(controller) not in (old, None)


@pytest.mark.parametrize("method", ["robust", "paper"])
def test_a_setpoint_beyond_a_limit_is_approached_and_a_load_cancelled(case, method):
    keys = {"noise.input": 1e-4, "learning.method": method, "learning.exploration": 0.01}
    controller, rest = learned(case, **keys), np.linalg.solve(np.eye(2) - case.A, case.B[:, 0])
    rest /= np.abs(rest).max()
    controller.set_reference(3 * rest)
    controller.skip()
    trace = drive(case, controller, 600, x=np.zeros(2), load=1e-4 * case.B[:, 0])
    assert (trace.violations, controller.status.reference_limited) == (0, True)
    assert np.abs(trace.states[-50:]).max(axis=1).min() > 0.9


def test_a_load_that_flips_within_its_bound_costs_no_guarantee(case):
    controller, x = case.with_keys(DATA | {"noise.input": 0.002}).controller(), np.zeros(2)
    for step in range(600):
        u = controller.step(x, proposal=[(-1) ** (step // 7) * 0.9 if step < 100 else 0.9])
        assert (case.breaks_limit(x, u), controller.status.guaranteed) == (False, True)
        x = case.A @ x + case.B @ (u + 0.002 * (-1) ** (step // 150))
    assert controller.status.plant_changes == 0


def test_is_safe_foresees_the_push_that_refutes_the_region(case):
    controller, x, verdicts = learned(case), np.zeros(2), []
    for step in range(18):
        x = x + np.array([0, 0.01 * (step % 3 == 0)])
        verdicts.append(safe := controller.is_safe(x))
        before = tube_of(controller)
        x = drive(case, controller, 1, x=x).states[-1]
        assert not (safe and before) or tube_of(controller) is before
    assert not all(verdicts)


def test_after_a_gap_a_reading_in_the_band_of_noise_proves_nothing(case):
    controller = case.with_keys({"noise.measurement": 0.002}).controller()
    first = controller.certificate
    y = np.array([1.0, 0]) * np.sqrt(first.level / first.P[0, 0])
    controller.step(y)
    assert controller.status.guaranteed
    controller.skip()
    controller.step(y)
    assert not controller.status.guaranteed


def test_after_a_push_beyond_a_narrow_region_the_robot_does_not_wait_outside_it():
    """Under noise the first tube holds little motion, so most places to stop lie beyond it."""
    case, rng = random_plant(np.random.default_rng(3), n=12, m=4), np.random.default_rng(0)
    noise = 1e-4 * case.x_max
    controller, waits = case.with_keys(DATA | {"noise.measurement": noise}).controller(), []
    for _ in range(10):
        x, has_tube, outside = (
            0.7 * region.edge(case, rng.uniform(-1, 1, 12)),
            tube_of(controller),
            0,
        )
        for _ in range(60):
            x = case.A @ x + case.B @ controller.step(x + noise * rng.uniform(-1, 1, 12))
            outside += controller.status.mode == "outside"
        waits += [outside] * bool(has_tube)
    assert 0 < max(waits) <= 10
