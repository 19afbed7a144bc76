"""The audit and the choice of method, on cells whose gains change after fixed filters, so Z(f, t) is exact."""

from dataclasses import replace

import numpy as np
import pytest
from hard_records import draw, judge
from records import noisy

from estimators import analyze, estimate
from instruments import Program, Record, Step, VirtualPotentiostat, multisine
from virtualcell import builtin_cell

RATE, PERIOD = 100, 4
TONES = np.array([1, 3, 5, 9, 11, 15, 19, 25, 33, 43, 55, 71, 93, 121]) / PERIOD


def arc(frequency):
    return 1 / (1 + 1j * np.asarray(frequency) / 3)


class Cell:
    """20 mohm and an arc of 10 mohm, both times `factor(time)`."""

    def __init__(self, factor=np.ones_like):
        self.factor = factor

    def truth(self, frequency, time):
        return self.factor(time)[:, None] * (0.02 + 0.01 * arc(frequency))

    def under_tones(self, periods, frequency=TONES, seed=0):
        time = np.arange(round(periods * PERIOD * RATE)) / RATE
        waves = 0.15 * np.exp(2j * np.pi * (np.outer(time, frequency) + np.sqrt(np.arange(len(frequency)) + 2)))
        voltage = 3.7 + (waves * self.truth(frequency, time)).real.sum(axis=1)
        return noisy(Record(time, waves.real.sum(axis=1), voltage), seed, 2e-4, 4e-5)

    def under(self, current, noise=2e-4):
        time = np.arange(current.size) / RATE
        steady = np.fft.irfft(np.fft.rfft(current) * (0.02 + 0.01 * arc(np.fft.rfftfreq(current.size, 1 / RATE))))
        return noisy(Record(time, current, 3.7 + self.factor(time) * steady), 0, noise, 4e-5)

    def deviations(self, result):
        """[time, frequency]. A stationary result is held to the whole course."""
        time = np.linspace(*result.span, 301) if result.time is None else result.time
        return np.abs(result.value - self.truth(result.frequency, time)) / result.std

    def assert_honest(self, result):
        deviations = self.deviations(result)
        assert np.mean(deviations[np.isfinite(deviations)] < 1.731) >= 0.9 and np.nanmax(deviations) < 10


CHANGES = {
    "a slow swing": lambda t: 1 + 0.1 * np.sin(2 * np.pi * t / 31),
    "a swing between two harmonics": lambda t: 1 + 0.02 * np.sin(2 * np.pi * t / 5.3),
    "a swing as fast as the top tones' spacing": lambda t: 1 + 0.02 * np.sin(2 * np.pi * 2.41 * t),
    "a swing in step with the period": lambda t: 1 + 0.02 * np.sin(2 * np.pi * t / 2),
    "a sawtooth": lambda t: 1 + 0.05 * (t / 0.93 % 1),
    "a step": lambda t: 1 + 0.1 * (t > 47),
}


@pytest.mark.study
@pytest.mark.parametrize("kind", CHANGES)
def test_a_change_at_any_rate_is_found_and_the_bounds_hold_it(kind):
    cell = Cell(CHANGES[kind])
    analysis = analyze(cell.under_tones(24))
    assert analysis.diagnosis.time_varying
    cell.assert_honest(analysis.impedance)


@pytest.mark.parametrize(
    "method", ["fft", "bla", "tone-fit", "cross-spectrum", "local-polynomial", "block-fft", "stft", "dmfa"]
)
def test_every_method_is_audited(method):
    cell = Cell(CHANGES["a swing between two harmonics"])
    result = estimate(cell.under_tones(16), method)
    cell.assert_honest(result)
    assert any("widened" in warning for warning in result.warnings)


def test_at_a_step_the_bounds_hold_instant_by_instant_and_stay_narrow_far_from_it():
    cell = Cell(CHANGES["a step"])
    result = estimate(cell.under_tones(24), "stft")
    known = np.isfinite(result.value).all(axis=1)
    assert np.mean(cell.deviations(result)[known] < 1.731, axis=1).min() > 0.6
    relative = np.median(result.std / np.abs(result.value), axis=1)
    assert relative[np.abs(result.time - 47).argmin()] > 0.02 and relative[np.abs(result.time - 80).argmin()] < 2e-3
    assert "near 4" in result.warnings[0]


@pytest.mark.parametrize("factor", [np.ones_like, lambda t: 1 + 0.2 * np.exp(-t / 40)], ids=["steady", "smooth"])
def test_a_clean_record_is_neither_warned_of_nor_widened(factor):
    cell = Cell(factor)
    results = [analyze(cell.under_tones(12, seed=seed)).impedance for seed in range(8)]
    assert not any(result.warnings for result in results)
    assert 0.9 < np.mean([cell.deviations(result) < 1.731 for result in results]) < 0.99


def test_seven_periods_are_followed():
    cell = Cell(lambda t: 1 - 0.01 * t / 28)
    result = analyze(cell.under_tones(7)).impedance
    assert result.time is not None and np.abs(result.value / cell.truth(TONES, result.time) - 1).max() < 3e-3


@pytest.mark.parametrize("beside", [0, 0.012])
@pytest.mark.parametrize("factor", [np.ones_like, lambda t: 1 + 0.002 * t], ids=["steady", "changing"])
def test_a_tone_that_hum_sits_on_is_marked(factor, beside):
    cell = Cell(factor)
    record = cell.under_tones(20)
    hum = 4e-4 * np.sin(2 * np.pi * (TONES[9] + beside) * record.time)
    result = analyze(replace(record, voltage=record.voltage + hum)).impedance
    relative = np.median(np.atleast_2d(result.std / np.abs(result.value)), axis=0)
    assert cell.deviations(result).max() < 5 and relative[9] > 0.02 and np.delete(relative, 9).max() < 5e-3
    assert any("10.75 Hz" in warning or "10.8 Hz" in warning for warning in result.warnings)


def test_hum_on_one_of_a_few_tones_is_marked():
    cell, frequency = Cell(), TONES[[0, 1, 3, 6, 9, 11, 13]]
    record = cell.under_tones(12, frequency)
    hum = 3e-4 * np.sin(2 * np.pi * frequency[3] * record.time)
    result = analyze(replace(record, voltage=record.voltage + hum)).impedance
    relative = result.std / np.abs(result.value)
    assert cell.deviations(result).max() < 3 and relative[3] > 0.05 and np.delete(relative, 3).max() < 5e-3
    assert "At 4.75 Hz" in result.warnings[0]


def test_noise_that_is_louder_for_a_while_widens_the_bars_there():
    record = Cell(lambda t: 1 + 0.002 * t).under_tones(30)
    pump = 5e-4 * np.random.default_rng(1).normal(size=record.time.size) * (np.abs(record.time - 70) < 8)
    result = estimate(replace(record, voltage=record.voltage + pump), "operando")
    assert np.median(result.at(70).std / result.at(40).std) > 2 and any("louder" in note for note in result.notes)


@pytest.mark.parametrize("method", [None, "dmfa"])
def test_tones_with_no_common_period_are_followed(method):
    cell, frequency = Cell(lambda t: 1 + 0.3 * (t / 100) ** 2), np.geomspace(0.9, 31, 8)
    result = analyze(cell.under_tones(25, frequency), method).impedance
    assert np.nanmax(np.abs(result.value / cell.truth(frequency, result.time) - 1)) < 6e-3
    cell.assert_honest(result)


def test_a_drive_that_does_not_repeat_is_diagnosed_and_followed():
    current = np.repeat(np.random.default_rng(0).choice([-0.5, 0.5], 8000), 3)
    assert analyze(Cell().under(current)).diagnosis.verdict == "LTI"
    cell = Cell(lambda t: 1 + 0.3 * np.exp(-t / 100))
    analysis = analyze(cell.under(current))
    result = analysis.impedance
    assert analysis.diagnosis.verdict == "LTV"
    assert np.median(np.abs(result.value / cell.truth(result.frequency, result.time) - 1)) < 2e-3
    cell.assert_honest(result)


def test_distortion_is_found_without_a_period():
    record = Cell().under(np.random.default_rng(0).normal(size=20000))
    assert (
        analyze(replace(record, voltage=record.voltage + 1.5 * (record.voltage - 3.7) ** 2)).diagnosis.verdict == "NLTI"
    )


@pytest.mark.parametrize("method", ["local-polynomial", "cross-spectrum"])
@pytest.mark.parametrize("drive", ["binary", "gaussian"])
def test_noise_on_a_drive_that_fills_the_band_is_corrected_or_bounded(drive, method):
    current = np.random.default_rng(1).normal(size=40000)
    result = estimate(Cell().under(np.sign(current) if drive == "binary" else current, noise=0.15), method)
    errors = result.value / (0.02 + 0.01 * arc(result.frequency)) - 1
    assert np.mean(Cell().deviations(result) < 1.731) > 0.9
    assert drive == "gaussian" or abs(np.mean(errors[result.frequency > 10])) < 0.005


@pytest.mark.study
@pytest.mark.parametrize("seed", range(16))
def test_no_random_record_gives_a_result_that_is_far_off_and_unflagged(seed):
    drawn = draw(seed, longest=14)
    judged = judge(analyze(drawn.record).impedance, drawn)
    assert judged.is_warned or not judged.is_far_off


def test_a_cell_that_answers_to_being_switched_on_is_not_blamed_on_the_result():
    wave = multisine(20, 200, 0.3, band=(0.05, 20), tones=24)
    with VirtualPotentiostat(builtin_cell("battery", soc=0.1)) as instrument:
        record = instrument.measure(Program(200, [Step("current", 600, 2.4, waveform=wave)]))
    result = estimate(record, "operando")
    relative = np.median(result.std / np.abs(result.value), axis=0)
    assert not any("faster than" in text for text in result.warnings) and relative[0] < 2 * relative[6]


@pytest.mark.parametrize("periods", [2, 3, 4])
def test_a_steady_cell_is_not_taken_to_swing_in_a_few_periods(periods):
    analysis = analyze(Cell().under_tones(periods))
    result = analysis.impedance
    assert analysis.diagnosis.verdict == "LTI" and not result.warnings
    # The noise of a line, over the tones' amplitude of 0.15 A.
    expected = 2 * np.hypot(4e-5, 2e-4 * np.abs(result.value)) / (0.15 * np.sqrt(periods * PERIOD * RATE))
    assert np.median(result.std / expected) == pytest.approx(1, abs=0.25)


def test_a_swing_is_still_found_in_two_periods():
    cell = Cell(lambda t: 1 + 0.02 * np.sin(2 * np.pi * 21 / 8 * t))
    analysis = analyze(cell.under_tones(2))
    assert analysis.diagnosis.time_varying
    cell.assert_honest(analysis.impedance)


def test_two_periods_of_a_cell_that_is_settling_are_steady_and_freed_of_the_transient():
    cell = Cell()
    record = cell.under_tones(2.5)
    record = replace(record, voltage=record.voltage - 0.02 * np.exp(-record.time / (PERIOD / 4)))
    analysis = analyze(record)
    assert analysis.diagnosis.verdict == "LTI" and "still settling" in analysis.reason
    cell.assert_honest(analysis.impedance)
    found, plain = (
        np.sqrt(np.nanmean((cell.deviations(one) * one.std) ** 2))
        for one in (analysis.impedance, estimate(record, "fft"))
    )
    assert found < plain / 3
