import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from estimators.excitation.corners import parted, without_corners
from estimators.excitation.description import Stretch
from estimators.kalman.agility import STEP
from estimators.kalman.smoother import Smoother


@given(st.integers(0, 10_000), st.integers(2, 12), st.integers(1, 3))
@settings(max_examples=25, deadline=None)
def test_the_smoother_equals_the_dense_gaussian_posterior(seed, steps, observations):
    rng = np.random.default_rng(seed)
    rows, data = rng.normal(size=(steps, observations, 3)), rng.normal(size=(steps, 1, observations))
    kicks = rng.uniform(0.1, 2, (steps, 3))
    powers = [[np.linalg.matrix_power(STEP, k - j) if k >= j else 0 * STEP for j in range(steps)] for k in range(steps)]
    to_states = np.block(powers)
    to_data, prior = block_diag(*rows) @ to_states, np.diag(kicks.ravel())
    precision = np.linalg.inv(to_data @ prior @ to_data.T + np.eye(steps * observations))
    pull, stiffness = to_data.T @ precision @ data.ravel(), to_data.T @ precision @ to_data
    covariance = (to_states @ (prior - prior @ stiffness @ prior) @ to_states.T).reshape(steps, 3, steps, 3)

    smoother = Smoother(STEP, rows, kicks)
    found_states, found_pull = smoother.smoothed(smoother.innovations(data))
    np.testing.assert_allclose(found_pull.ravel(), pull, atol=1e-7)
    np.testing.assert_allclose(found_states.ravel(), to_states @ prior @ pull, atol=1e-6)
    np.testing.assert_allclose(smoother.stiffness().ravel(), stiffness.diagonal(), atol=1e-7)
    np.testing.assert_allclose(smoother.covariance(), np.einsum("kikj->kij", covariance), atol=1e-5)


def test_the_corner_of_a_sweep_does_not_leak_on_to_the_tones():
    time, frequency = np.arange(24_000) / 2000, np.array([1.0, 3, 7, 17, 41])
    tones = 0.003 * np.sin(2 * np.pi * np.outer(time, frequency) + frequency).sum(axis=1)
    drive = tones + 0.1 * np.abs(time - 5.3) + 1e-5 * np.random.default_rng(0).normal(size=time.size)
    stretch = Stretch(drive, drive, True, 2000.0, 0.0, frequency, 1.0)
    assert np.abs(parted(stretch).tones - tones).max() > 1e-4
    assert np.abs(parted(without_corners(stretch)).tones - tones).max() < 5e-6
