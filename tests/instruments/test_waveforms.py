import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from instruments import ProgramError, band_limited_noise, multisine, prbs
from instruments.excitation import phases
from instruments.excitation.waveform import sine


@pytest.mark.parametrize(("exponent", "crest"), [(-0.15, 2.2), (0.0, 2.45)])
def test_the_papers_multisine(exponent, crest):
    wave = multisine(180, 200, 0.8, band=(5.6e-3, 80), tones=76, amplitudes=exponent)
    assert wave.crest_factor <= crest and 2.4 + wave.values.max() < 5 and wave.rms == pytest.approx(0.8)
    assert (wave.harmonics.size, *wave.harmonics[[0, -1]]) == (76, 1, 14399) and np.all(wave.harmonics % 2)
    assert np.setdiff1d(np.arange(1, 20, 2), wave.harmonics).size >= 2
    np.testing.assert_allclose(wave.amplitudes / wave.amplitudes[0], wave.harmonics**exponent)


@given(st.sampled_from(["full", "odd", "odd-with-gaps"]), st.integers(1, 40), st.integers(0, 99))
def test_power_lies_on_the_tones_alone(grid, count, seed):
    wave = multisine(2, 200, 0.3, tones=count, grid=grid, phases="random", seed=seed)
    assert wave.harmonics.size == count and np.sum(wave.amplitudes**2) / 2 == pytest.approx(0.09)


def test_schroeder_phases_suit_a_linear_grid():
    assert multisine(2, 200, 1, grid="full", phases="schroeder").crest_factor < 2


def test_second_harmonics_meet_no_other_product():
    tones = multisine(20, 200, 1, tones=14, grid="second-harmonic").harmonics.tolist()
    products = [abs(a + sign * b) for a in tones for b in tones if a > b for sign in (1, -1)]
    assert not {2 * tone for tone in tones} & {*products, *tones}


def test_prbs_has_a_flat_autocorrelation():
    values = prbs(7, 200, 1.0).values
    assert [values @ np.roll(values, shift) for shift in (0, 1, 50)] == [127, -1, -1]


def test_noise_keeps_to_its_band():
    wave = band_limited_noise(50, 200, 0.4, (1, 20))
    assert wave.frequencies[[0, -1]] == pytest.approx([1, 20], rel=0.03) and np.sum(
        wave.amplitudes**2
    ) / 2 == pytest.approx(0.16)


@given(st.floats(0.05, 97) | st.sampled_from([20.0, 25.0, 50.0]))
def test_a_sine_is_within_a_per_cent(frequency):
    assert sine(frequency, 200, 1).frequencies[0] == pytest.approx(frequency, rel=0.0102)


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"period": 1.0031}, "no whole number"),
        ({"band": (1, 150)}, "half the sample rate"),
        ({"tones": 90}, "fewer tones"),
        ({"period": 1e9}, "may hold"),
    ],
)
def test_impossible_multisines_are_refused(options, complaint):
    with pytest.raises(ProgramError, match=complaint):
        multisine(**{"period": 1, "sample_rate": 200, "rms": 1, **options})


def test_stored_phases_are_those_that_would_be_found_again(tmp_path, monkeypatch):
    def chosen(seed=0):
        return phases.choose_phases("optimised", np.array([1, 3, 7]), np.ones(3), 12_000, seed)

    monkeypatch.setenv("EISBENCH_CACHE", str(tmp_path))
    first = chosen()
    (stored,) = (tmp_path / "phases").iterdir()
    stored.write_bytes(stored.read_bytes()[:10])
    np.testing.assert_array_equal(chosen(), first)
    assert not np.array_equal(chosen(seed=1), first)
    monkeypatch.delattr(phases, "_optimise")
    np.testing.assert_array_equal(chosen(), first)
