"""The fit, against plants whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats

from benchmarks.made_up import Truth, record
from cadp_ros.core.identification.recording.bounds import averaged, stepwise
from cadp_ros.core.identification.recording.identify import identify
from cadp_ros.core.identification.recording.likelihood import Band, Noise, autocovariances
from cadp_ros.core.identification.recording.record import Record

MOTOR = Truth(np.array([[0.9]]), np.array([[0.1]]), 1, np.array([0.2]))
PENDULUM = Truth(np.array([[1.004, 0.05], [0.16, 1.0]]), np.array([[0.003], [0.1]]), 2, np.zeros(1))
MASS = Truth(np.array([[0.99, 0.1], [-0.1, 0.93]]), np.array([[0.005], [0.1]]), 1, np.zeros(1))


def logged(truth, count=400, seed=0, K=None, size=0.5):
    rng = np.random.default_rng(seed)
    signal = size * np.repeat(rng.uniform(-1, 1, (count // 4, truth.m)), 4, axis=0)
    return record(truth, np.zeros((truth.m, truth.n)) if K is None else np.array(K), signal, rng)


def fitted(y, u):
    return next(identify(Record(y, u), 0 * y[:2], 0, 64, lambda: None))


def test_the_banded_likelihood_is_that_of_the_full_covariance():
    rng, count = np.random.default_rng(0), 9
    A, B = rng.standard_normal((2, 2, 2)), rng.standard_normal((2, 1))
    noise = Noise(np.array([0.3, 0.1]), np.array([0.2, 0.05]), np.array([0.4]))
    on_v = sum(np.kron(np.eye(count, count + 2, 2 - k), M) for k, M in enumerate([np.eye(2), *-A]))
    root = np.hstack(
        [
            on_v * np.tile(noise.measurement, count + 2),
            np.kron(np.eye(count), np.diag(noise.disturbance)),
            np.kron(np.eye(count), B * noise.load),
        ]
    )
    valid = np.arange(count) != 4
    rows = np.repeat(valid, 2)
    r = rng.standard_normal(2 * count) * rows
    whitener = Band(valid, 2, 2).factor(autocovariances(A, B, noise))
    ours = (whitener(r[:, None]) ** 2).sum() / 2 + whitener.log_scales.sum()
    theirs = stats.multivariate_normal(cov=(root @ root.T)[np.ix_(rows, rows)]).logpdf(r[rows])
    assert ours + rows.sum() / 2 * np.log(2 * np.pi) == pytest.approx(-theirs)


@pytest.mark.parametrize(
    "truth",
    [
        MOTOR,
        replace(MOTOR, delay=7),
        replace(MOTOR, delay=1, kept=0.6, mean=0.6),
        replace(MASS, n=2, delay=2, kept=0.5, mean=0.72),
        replace(MASS, delay=1),
    ],
)
def test_exact_data_give_the_exact_plant(truth):
    found = fitted(*logged(truth, 200))
    assert found.model.structure.delay == truth.delay
    for ours, theirs in zip(found.model.polynomials(), truth.polynomials(), strict=True):
        assert np.allclose(ours, theirs, atol=1e-7)
    assert found.simulation.fit.min() > 1 - 1e-6


def test_feedback_of_a_noisy_sensor_biases_least_squares_and_not_the_fit():
    truth = replace(PENDULUM, sensor=0.02, disturbance=1e-3)
    y, u = logged(truth, 1500, K=[[-4.0, -2.5]], size=0.2)
    model, true = fitted(y, u).model, np.hstack([truth.A, truth.B])
    plain = np.linalg.lstsq(np.hstack([y, u])[:-1], y[1:], rcond=None)[0].T
    bound = model.sigmas(6) * np.linalg.norm(model.errors, axis=0)[:, :3]
    assert (np.abs(model.theta[:, :3] - true) <= bound).all()
    assert (np.abs(plain - true) > 3 * bound).any()
    assert (model.noise.measurement >= 0.02 * np.sqrt(3)).all()


def test_the_standard_errors_are_neither_too_small_nor_idle():
    truth, scores = replace(MOTOR, sensor=0.02, disturbance=0.005, is_normal=True), []
    for seed in range(25):
        model = fitted(*logged(truth, 120, seed)).model
        if model.theta.size == 3 and not len(model.lag):
            scores.append((model.theta - [0.9, 0.1, 0.02]) / np.linalg.norm(model.errors, axis=0))
    assert len(scores) >= 23
    assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 1.1


def test_pushes_and_gaps_cost_only_themselves():
    y, u = logged(replace(MOTOR, sensor=1e-3))
    y[100:] += 0.5 * 0.9 ** np.arange(300)[:, None]
    y[200], y[300:305] = 50, np.nan
    found = fitted(y, u)
    assert found.pushes == 3
    assert np.allclose(found.model.theta, [0.9, 0.1, 0.02], atol=1e-3)


def test_a_model_is_judged_by_simulation_and_not_by_its_next_sample():
    rng = np.random.default_rng(0)
    y = linalg.solve_triangular(
        np.eye(600) - 0.95 * np.eye(600, k=-1), rng.standard_normal(600), lower=True
    )
    found = fitted(y[:, None], rng.uniform(-1, 1, (600, 1)))
    assert np.corrcoef(y[1:], y[:-1])[0, 1] > 0.9
    assert (found.simulation.fit[0] < 0.1, found.simulation.left_out) == (True, 1)


def test_doubt_about_the_timing_covers_each_plausible_lag():
    truth = replace(MOTOR, kept=0.6, mean=0.78, sensor=0.01)
    model = fitted(*logged(truth)).model
    steps = np.arange(200)
    area = np.abs(model.lag[1] * model.lag[0] ** steps - 0.78 * 0.6**steps).sum()
    assert (model.structure.delay, 0 < area <= model.timing < 1) == (0, True)
    assert stepwise(model, np.array([2.0])).margin[0] >= 0.1 * area


def test_averaged_bounds_explain_a_fresh_run_with_a_far_smaller_disturbance():
    truth = replace(MOTOR, A=np.array([[0.98]]), disturbance=0.005, load=np.zeros(1))
    y, u = logged(truth, 800, size=0.2)
    model = fitted(y, u).model
    residuals = y[1:] - np.hstack([y, u, 1 + 0 * u])[:-1] @ model.theta.T
    (_, disturbance, _), margin, _ = averaged(model, np.array([2.0]), residuals, 1e3)
    assert disturbance < 0.2 * 0.005 * np.sqrt(3)
    y, u = logged(truth, 2000, seed=1, size=0.2)
    low = high = y[0]  # where a state may be that obeys the model within those bounds
    for reading, command in zip(y[1:], u, strict=False):
        low = np.maximum(0.98 * low + 0.1 * command - disturbance, reading - margin)
        high = np.minimum(0.98 * high + 0.1 * command + disturbance, reading + margin)
        assert low <= high
