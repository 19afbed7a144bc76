import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft

from estimators.fourier.transforms import cosines_of


@given(st.integers(1, 300), st.integers(0, 10_000))
def test_the_cosines_are_those_of_scipy(count, seed):
    signal = np.random.default_rng(seed).normal(3, 1, count)
    np.testing.assert_allclose(cosines_of(signal), fft.dct(signal, norm="ortho"), rtol=0, atol=1e-12)
