import numpy as np
import pytest

from benchmarks.loop import drive
from cadp_ros import Certificate, Controller, InputError, Status


def test_the_interface(case, write):
    controller = Controller.from_file(write(case.keys))
    assert controller.step([0, 0]).shape == (1,)
    assert np.allclose(controller.gain, case.K0)
    certificate = controller.certificate
    assert isinstance(certificate, Certificate)
    assert np.allclose(certificate.P, case.P0)
    assert certificate.contraction == case.contraction
    rows = np.vstack([np.eye(2), case.K0])
    assert certificate.level == pytest.approx(
        1 / np.diag(rows @ np.linalg.inv(case.P0) @ rows.T).max()
    )


@pytest.mark.parametrize(
    "bad",
    [
        *([1], [1, 2, 3], [[1, 2]], [np.nan, 0], [np.inf, 0], "ab", ["1", "2"], None, [1j, 0]),
        *([[1], 2], np.zeros(3), np.zeros((2, 1)), np.array([np.nan, 0]), np.zeros(2, complex)),
        np.ma.array([0.1, 0.0], mask=[0, 1]),
    ],
)
def test_bad_input_raises_and_changes_nothing(case, bad):
    disturbed, twin = case.controller(), case.controller()
    drive(case, twin, 3)
    x = drive(case, disturbed, 3).states[-1]
    for call in (disturbed.step, disturbed.set_reference):
        with pytest.raises(InputError):
            call(bad)
    assert issubclass(InputError, ValueError)
    assert np.array_equal(
        drive(case, disturbed, 30, x=x).commands, drive(case, twin, 30, x=x).commands
    )


def test_callers_cannot_reach_its_arrays(case):
    meddled, twin = case.controller(), case.controller()
    x = np.array([0.1, 0.1])
    for _ in range(20):
        buffer = x.copy()
        u = meddled.step(buffer)
        assert np.array_equal(u, twin.step(x))
        x = case.A @ x + case.B @ u
        for array in (buffer, u, meddled.gain, meddled.certificate.P, meddled.certificate.gain):
            array[:] = 7


def test_a_skipped_sample_is_no_outlier(case):
    controller = case.controller()
    trace = drive(case, controller, 30)
    controller.skip()
    drive(case, controller, 5, x=case.A @ trace.states[-1] + case.B @ trace.commands[-1])
    assert controller.status.rejected_samples == 0


@pytest.mark.parametrize("region", ["ellipsoid", "data"])
def test_a_safe_proposal_passes_unchanged_and_teaches(case, region):
    controller = case.with_keys(
        {"safety.region": region, "operating_point.input": 0.1}
    ).controller()
    x, rng = np.zeros(2), np.random.default_rng(0)
    for _ in range(40):
        proposal = 0.1 + case.K0 @ x + 0.003 * rng.uniform(-1, 1, 1)
        assert np.array_equal(controller.step(x, proposal=proposal), proposal)
        x = case.A @ x + case.B @ (proposal - 0.1)
    assert case.gain_error(controller.gain) < 1e-6
    assert (controller.status.shielded_steps, controller.status.steps) == (0, 40)


@pytest.mark.parametrize("bad", [[1, 2], [np.nan], "a"])
def test_a_bad_proposal_raises_and_changes_nothing(case, bad):
    controller = case.controller()
    with pytest.raises(InputError, match="proposal"):
        controller.step([0, 0], proposal=bad)
    assert controller.status == case.controller().status


@pytest.mark.parametrize("region", ["ellipsoid", "data"])
def test_asking_whether_a_state_is_safe_changes_nothing(case, region):
    asked, twin = (case.with_keys({"safety.region": region}).controller() for _ in range(2))
    x, rng = np.array([0.1, 0.1]), np.random.default_rng(0)
    for step in range(80):
        assert (asked.is_safe(x), asked.is_safe([1.01, 0])) == (True, False)
        asked.is_safe(rng.uniform(-1, 1, 2))
        u = asked.step(x, proposal=[step % 3 - 1])
        assert np.array_equal(u, twin.step(x, proposal=[step % 3 - 1]))
        x = case.A @ x + case.B @ u


def test_the_status_is_read_only_and_follows_the_state(case):
    controller = case.controller()
    assert (controller.status.mode, controller.status.guaranteed) == ("waiting", True)
    controller.set_reference([50, 0])
    drive(case, controller, 30, x=np.zeros(2))
    status = controller.status
    assert isinstance(status, Status)
    assert (status.mode, status.reference_limited, status.plant_changes) == ("controlling", True, 0)
    controller.step([3, 0])
    assert (controller.status.mode, controller.status.guaranteed) == ("outside", False)
    with pytest.raises(AttributeError):
        status.guaranteed = True
    with pytest.raises(AttributeError):
        controller.status = status
