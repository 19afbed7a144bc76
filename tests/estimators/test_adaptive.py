import tracemalloc
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from changing_cells import (
    HARMONICS,
    PERIOD,
    RATE,
    TIME,
    band_limited,
    changing,
    charging,
    falling,
    lag,
    multisine,
    through,
)
from records import looped
from scipy import signal

from estimators import EstimationError, LiveAdaptive, analyze, estimate, fit_circuit, kramers_kronig
from estimators.audit.second_opinion import held_against
from instruments import Block, Program, Record, Step, VirtualPotentiostat, load_profile
from instruments import multisine as waveform_of
from virtualcell import Leg, builtin_cell

RNG = np.random.default_rng


@cache
def fall(seed):
    at = 180 + 37.7 * seed
    cell = changing(falling(at), seed)
    return cell, estimate(cell.record, "adaptive"), at


def test_a_sudden_fall_is_followed_within_bounds_that_hold_beside_it_too():
    falls = [fall(seed) for seed in range(4)]
    assert max(cell.rms_error(result) for cell, result, _ in falls) < 0.001
    assert 0.90 <= np.mean([cell.coverage(result) for cell, result, _ in falls]) <= 0.99
    assert np.mean([cell.coverage(result, np.abs(result.time - at) < PERIOD) for cell, result, at in falls]) > 0.8
    assert not any(result.warnings for _, result, _ in falls)


@pytest.mark.parametrize("seed", range(4))
def test_a_fall_is_listed_with_its_time_size_and_band(seed):
    _, result, at = fall(seed)
    (change,) = result.changes
    lost = 0.1 * charging(np.array([at]))[1, 0] * lag(change.frequency, 0.06)
    assert (change.kind, change.time) == ("step", pytest.approx(at, abs=0.1 * PERIOD))
    assert change.difference == pytest.approx(-lost, rel=0.15)
    assert change.duration == pytest.approx(2 * np.arctanh(0.8) * 0.2 * PERIOD, rel=0.3)
    assert change.band[0] == pytest.approx(0.1) and 2 < change.band[1] < 9


def test_analyze_takes_it_where_it_is_better_and_says_what_it_assumes():
    cell = fall(0)[0]
    chosen = analyze(cell.record).impedance
    assert chosen.method == "adaptive" and any("assumes" in note for note in chosen.notes)
    assert cell.rms_error(chosen) < cell.rms_error(estimate(cell.record, "operando")) / 2


def test_an_option_of_operando_still_reaches_it_through_analyze():
    assert analyze(changing().record, order=8).impedance.settings["order"] == 8


def test_hum_on_a_tone_is_held_by_its_bound():
    cell = changing(added=2e-4 * np.sin(2 * np.pi * 0.5 * TIME))
    result = estimate(cell.record, "adaptive")
    assert np.all((np.abs(result.value - cell.truth(result)) < result.bound)[:, HARMONICS == 5])


def test_a_disagreement_with_the_other_kind_of_method_widens_the_bounds():
    _, tied, _ = fall(0)
    untied = replace(tied, value=tied.value * np.where(HARMONICS == 5, 1.05, 1), method="operando")
    held = held_against(tied, untied)
    assert np.all(np.abs(untied.value - held.value) <= held.bound) and "At 0.5 Hz" in held.warnings[0]
    np.testing.assert_array_equal(held.std[:, HARMONICS != 5], tied.std[:, HARMONICS != 5])


def test_a_true_jump_stays_sharp():
    cell = changing(falling(211.1, width=1e-3))
    result = estimate(cell.record, "adaptive")
    assert [change.time for change in result.changes] == [pytest.approx(211.1, abs=0.5)]
    assert cell.errors(result)[np.abs(result.time - 211.1) > 1].max() < 0.003


def test_kramers_kronig_says_when_its_input_was_built_to_pass():
    cell, result, _ = fall(0)
    tied, free = kramers_kronig(result.at(100)), kramers_kronig(estimate(cell.record, "dmfa").at(100))
    assert not tied.independent and "built to pass" in tied.reason
    assert free.independent and "built to pass" not in free.reason


def test_a_circuits_errors_allow_for_errors_that_the_frequencies_share():
    held = []
    for cell, result, _ in map(fall, range(2)):
        fit = fit_circuit(result, "R0-p(R1,C1)-p(R2,C2)")
        held += [np.abs(fit.values[f"R{n}"] - cell.sizes(fit.time)[n]) < 1.96 * fit.std[f"R{n}"] for n in range(3)]
    assert np.mean(np.concatenate(held)) > 0.9


def swinging(time):
    return charging(0 * time) * (1 + 0.03 * np.sin(2 * np.pi * time / (0.7 * PERIOD)) * np.array([[0], [1], [0]]))


@pytest.mark.parametrize("sizes", [charging, swinging])
def test_neither_a_smooth_charge_nor_a_swing_quicker_than_the_period_is_abrupt(sizes):
    cell = changing(sizes)
    result = estimate(cell.record, "adaptive")
    assert cell.rms_error(result) < 0.0012 and cell.coverage(result) > 0.88
    assert result.changes == []


def test_a_peak_is_listed_as_one():
    def sizes(time):
        return charging(time) * (1 + 0.15 * np.exp(-(((time - 233) / 6) ** 2) / 2) * np.array([[0], [1], [1]]))

    (change,) = estimate(changing(sizes).record, "adaptive").changes
    assert (change.kind, change.time) == ("peak", pytest.approx(233, abs=1.5))
    assert change.duration == pytest.approx(2.355 * 6, rel=0.25)


DRIVES = {
    "noise": lambda: RNG(1).normal(size=TIME.size),
    "binary": lambda: np.repeat(RNG(2).choice([-0.5, 0.5], TIME.size // 4), 4),
    "chirps": lambda: 0.7 * signal.chirp(TIME % PERIOD, 0.2, PERIOD, 10, "logarithmic", phi=-90),
    "pulse test": lambda: np.interp(
        TIME % 50, [0, 5, 5.01, 12, 12.01, 30, 30.01, 37, 37.01], [0, 0, 2, 2, 0, 0, -2, -2, 0]
    ),
    "drive cycle": lambda: np.repeat(signal.lfilter([0.5], [1, -0.8], RNG(3).normal(size=TIME.size // 50)), 50),
}


@pytest.mark.study
@pytest.mark.parametrize("name", DRIVES)
def test_it_takes_any_drive(name):
    cell = changing(drive=band_limited(DRIVES[name]()))
    result = estimate(cell.record, "adaptive")
    assert np.nanmedian(cell.errors(result)) < 0.002 and cell.coverage(result) > 0.85
    assert result.frequency[-1] < 0.35 * RATE


@pytest.mark.study
def test_a_lone_chirp_supports_each_frequency_only_about_the_time_at_which_it_passes():
    drive = 0.7 * signal.chirp(TIME, 0.1, TIME[-1], 10, "logarithmic", phi=-90)
    result = estimate(changing(lambda time: charging(0 * time), drive=drive).record, "adaptive")
    octaves = np.abs(np.log2(result.frequency / (0.1 * 100 ** (result.time[:, None] / TIME[-1]))))
    assert np.isnan(result.value[octaves > 2.5]).all() and np.isfinite(result.value[octaves < 0.3]).all()


DISTURBANCES = {
    "random walk": lambda: {"added": 2e-5 * np.cumsum(RNG(1).normal(size=TIME.size))},
    "a loud spell": lambda: {"added": 1e-3 * RNG(2).normal(size=TIME.size) * (np.abs(TIME - 300) < 30)},
    "hum": lambda: {"added": 1e-3 * np.sin(2 * np.pi * 4.321 * TIME)},
    "noise on the drive": lambda: {"current_noise": 0.03},
}


@pytest.mark.study
@pytest.mark.parametrize("name", DISTURBANCES)
def test_a_disturbance_is_no_change_and_the_bounds_allow_for_it(name):
    cells = [changing(seed=seed, **DISTURBANCES[name]()) for seed in range(2)]
    results = [estimate(cell.record, "adaptive") for cell in cells]
    assert np.mean([cell.coverage(result) for cell, result in zip(cells, results)]) > 0.88
    assert max(np.nanmedian(cell.errors(result)) for cell, result in zip(cells, results)) < 0.003
    assert not any(result.changes for result in results)


@pytest.mark.study
@pytest.mark.parametrize("drive", [multisine(0), band_limited(RNG(0).normal(size=TIME.size))], ids=["tones", "noise"])
def test_distortion_is_not_taken_for_a_change(drive):
    """A square has no part in the best linear approximation."""

    def arc(values):
        return through(values, lambda frequency: lag(frequency, 0.06))

    cell = changing(drive=drive, added=0.002 * arc(arc(drive) ** 2))
    result = estimate(cell.record, "adaptive")
    assert cell.rms_error(result) < 0.003 and cell.coverage(result) > 0.85 and not result.changes


def test_stretches_between_gaps_share_one_fit():
    cell = changing(drive=band_limited(RNG(0).normal(size=TIME.size)))
    kept = TIME % 80 < 78
    result = estimate(Record(TIME[kept], cell.record.current[kept], cell.record.voltage[kept]), "adaptive")
    assert result.settings["stretches"] == 5 and np.all(result.time % 80 < 78)
    assert cell.rms_error(result) < 0.004 and cell.coverage(result) > 0.88


def test_too_short_a_record_is_refused():
    with pytest.raises(EstimationError, match="Measure longer"):
        estimate(changing().record.part(0, 600), "adaptive", tones=HARMONICS / PERIOD)


WAVE = waveform_of(4, 50, 0.5, tones=12)
STEPPING = builtin_cell("dummy", {"R0": "0.02 + 0.002 * step(t - 61.3)"})


def test_the_rounding_of_a_held_voltage_is_neither_drive_nor_change_nor_distortion():
    """5 mV are read in steps of 0.4 mV, with too little noise to dither them. That leaves about 0.5 % on a tone."""
    wave = waveform_of(8, 50, 0.005, band=(0.125, 4), tones=7)
    with VirtualPotentiostat(STEPPING, load_profile("reference-3000").without("staircase"), seed=0) as instrument:
        record = instrument.measure(Program(50, [Step("voltage", 240, 0.02, waveform=wave)], voltage_range=12))
    result = estimate(record, "adaptive")
    truth = STEPPING.trajectory([Leg("voltage", 240, 0.02)]).impedance(result.frequency, result.time, "voltage")
    error = np.abs(result.value / truth - 1)
    assert np.median(error, axis=0).max() < 0.01 and np.mean(error * np.abs(truth) <= result.bound) > 0.88
    assert [change.time for change in result.changes] == [pytest.approx(61.3, abs=0.5)]
    for one in (result, estimate(record, "operando")):
        assert np.median(one.std / np.abs(one.value)) < 0.015


def watch(block_size, periods=24):
    live = LiveAdaptive(WAVE, window=40, hop=8)
    with VirtualPotentiostat(STEPPING, "ideal", block_size=block_size) as instrument:
        blocks = list(instrument.stream(Program(50, [looped(WAVE, periods)])))
    noise = 1e-4 * RNG(0).normal(size=periods * 200)
    blocks = [
        Block(0, one.time, one.current, one.voltage + noise[(one.time * 50).round().astype(int)]) for one in blocks
    ]
    return [part for block in blocks for part in live.push(block)]


def test_the_live_form_is_causal_and_finds_a_step_once():
    parts, trajectory = watch(137), STEPPING.trajectory([Leg("current", 96.1, 0.0)])
    time, value, bound = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("time", "value", "bound")
    )
    assert np.all(np.diff(time) > 0) and time[-1] > 95
    distance = np.abs(value - trajectory.impedance(WAVE.frequencies, time))
    assert np.median(distance / np.abs(value)) < 0.002 and np.mean(distance <= bound) > 0.88
    assert [change.time for part in parts for change in part.changes] == [pytest.approx(61.3, abs=0.5)]
    # Neither the size of the blocks nor what comes later changes what was said.
    for early, whole in zip(watch(1000, periods=8), parts):
        np.testing.assert_allclose(early.value, whole.value, rtol=1e-6)


def test_the_live_form_keeps_constant_memory_and_needs_no_waveform():
    live, record = LiveAdaptive(window=40, hop=40), changing(drive=band_limited(RNG(0).normal(size=TIME.size))).record
    kept = []
    for number, rows in enumerate(np.split(np.arange(12_000), 6)):
        if number == 2:
            tracemalloc.start()
        (part,) = live.push(Block(0, record.time[rows], record.current[rows], record.voltage[rows]))
        kept.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert part.time[0] > 200 and kept[-1] - kept[3] < 3 * 8 * 2000  # less than one more window of samples
    with pytest.raises(EstimationError, match="window"):
        LiveAdaptive()
