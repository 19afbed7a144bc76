"""A reversed lead is turned; a true negative resistance, and a sign that was stated, are not."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from records import relative_error, tones_through

from estimators import Impedance, analyze, estimate
from estimators.audit.sign import upright
from instruments import Record, read_record, write_record

CELLS = {
    "battery": lambda s: 0.03 + 0.012 / (1 + 0.02 * s),
    "battery with a cable": lambda s: 0.03 + 0.012 / (1 + 0.2 * s) + 3e-5 * s,
    "fuel cell with a loop": lambda s: 0.01 + 0.02 / (1 + 0.02 * s) - 0.006 / (1 + 0.4 * s),
    "coating": lambda s: 1 / (1e-7 + 1e-4 * s),
    "resistor": lambda s: 47 + 0 * s,
    "coil": lambda s: 2 + 4e-3 * s,
}


def passivating(s):
    return 25 - 600 / (1 - 600 * 4e-6 * s)


def reversed_lead(record):
    return replace(record, current=-record.current)


def error_of(result, cell):
    return relative_error(result, cell(2j * np.pi * result.frequency)).max()


@pytest.mark.parametrize("name", CELLS)
def test_a_reversed_lead_is_turned_and_a_right_one_is_not(name):
    record = tones_through(CELLS[name])
    right, turned = (estimate(one, "fft", period=2) for one in (record, reversed_lead(record)))
    assert (
        np.all(np.abs(right.value - CELLS[name](2j * np.pi * right.frequency)) < 4 * right.std) and not right.warnings
    )
    np.testing.assert_allclose(turned.value, right.value)
    assert len(turned.warnings) == 1 and "turned" in turned.warnings[0] and "current=+NAME" in turned.warnings[0]


def test_a_true_negative_resistance_keeps_its_sign_without_a_warning():
    result = analyze(tones_through(passivating)).impedance
    assert error_of(result, passivating) < 1e-3 and not result.warnings
    assert any("true negative resistance" in note for note in result.notes)


def test_a_real_part_that_changes_sign_is_left_and_doubted_only_if_it_starts_reversed():
    assert not estimate(tones_through(lambda s: 25 - 600 / (1 - 0.02 * s)), "fft", period=2).warnings
    oscillator = estimate(tones_through(lambda s: -1 / (1 + s / 1000 + (s / 200) ** 2)), "fft", period=2)
    assert oscillator.value[0].real < 0 and "cannot tell" in oscillator.warnings[0]


def test_one_frequency_is_turned_only_if_its_phase_tells():
    battery = analyze(reversed_lead(tones_through(CELLS["battery"], harmonics=[15]))).impedance
    assert error_of(battery, CELLS["battery"]) < 1e-3
    metal = analyze(tones_through(passivating, harmonics=[1])).impedance
    assert error_of(metal, passivating) < 1e-3
    assert "cannot tell" in metal.warnings[0] and "current=-NAME" in metal.warnings[0]


@pytest.mark.parametrize(("cell", "lead"), [(passivating, 1), (CELLS["battery with a cable"], -1)])
def test_a_series_with_declined_points_and_harmonics(cell, lead):
    frequency, time = np.geomspace(0.5, 40, 12), np.arange(20.0)
    truth = np.outer(1 + time / 40, cell(2j * np.pi * frequency))
    truth[:3, :4] = np.nan
    given = Impedance(frequency, lead * truth, 1e-4 * np.abs(truth), time)
    result = upright(replace(given, harmonics={2: given, 3: given}), Record(time, time, time))
    np.testing.assert_array_equal(result.value, truth)
    np.testing.assert_array_equal(result.harmonics[2].value, given.value)
    np.testing.assert_array_equal(result.harmonics[3].value, truth)


def test_a_stated_sign_stands_though_rows_are_left_out():
    record = reversed_lead(tones_through(CELLS["battery"]))
    rows = np.sort(np.append(np.arange(record.time.size), 500))
    result = analyze(Record(record.time[rows], record.current[rows], record.voltage[rows], sign_stated=True)).impedance
    assert np.all(result.value.real < 0) and ["repeat" in warning for warning in result.warnings] == [True]


@pytest.mark.parametrize(
    ("text", "columns", "stated"),
    [
        ("t/s,I/A,U/V\n0,1,3\n1,-2,4\n", {}, False),
        ("t/s,I/A,U/V\n0,1,3\n1,-2,4\n", {"current": "I/A", "voltage": 3}, False),
        ("t/s,-I/A,U/V\n0,1,3\n1,-2,4\n", {"current": "-I/A"}, False),
        ("t/s,I/A,U/V\n0,1,3\n1,-2,4\n", {"current": "+I/A"}, True),
        ("t/s,I/A,U/V\n0,1,3\n1,-2,4\n", {"voltage": -3}, True),
        ("time/s\tEwe/V\t<I>/mA\n0\t3\t1\n1\t4\t-2\n", {}, True),
        ("t/s,I/A,U/V,State\n0,1,3,C\n1,2,4,D\n", {}, True),
        ("t/s,I/A,U/V,State\n0,1,3,C\n1,-2,4,D\n", {}, True),
        ("t/s,I/A,U/V,State\n0,-1,3,C\n1,2,4,D\n", {}, False),
        ("EXPLAIN\nCURVE\tTABLE\n\tPt\tT\tVf\tIm\n\t#\ts\tV\tA\n\t0\t0\t3\t1\n\t1\t1\t4\t-2\n", {}, True),
    ],
)
def test_what_states_a_sign(saved, text, columns, stated):
    assert read_record(saved(text), columns=columns).sign_stated is stated


@pytest.mark.parametrize(("columns", "sign"), [("time,current,voltage", 1), ("time,+current,voltage", -1)])
def test_a_plus_on_the_command_line_keeps_the_sign(command, monkeypatch, columns, sign):
    monkeypatch.setattr("scenarios.report.analysis_page.analysis_page", Mock())  # drawing it takes most of the time
    write_record(reversed_lead(tones_through(CELLS["battery"])), "log.csv")
    assert command("analyze", "log.csv", "--columns", columns, "--out", "out")[0] == 0
    assert np.all(np.sign(pd.read_csv("out/impedance.csv").z_real_ohm) == sign)
