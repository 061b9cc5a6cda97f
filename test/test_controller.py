import numpy as np
import pytest

from benchmarks.loop import drive
from cadp_ros import Certificate, Controller, InputError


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
    [[1], [1, 2, 3], [[1, 2]], [np.nan, 0], [np.inf, 0], "ab", ["1", "2"], None, [1j, 0], [[1], 2]],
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
    assert controller._regulator.loop.rejected == 0
