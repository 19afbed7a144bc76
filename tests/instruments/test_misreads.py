"""Tables that could be read in more than one way, and the advice that is given on them."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from vendor_files import FREQUENCY, POLAR, RECORDS, SPECTRA, TIME, WIDE_HEADING, Z, table

from estimators import read_spectra

COIL = 0.02 + 2j * np.pi * FREQUENCY * 1e-5 + 0.01 / (1 + 2j * np.pi * FREQUENCY)
PHASE = np.angle(COIL, deg=True)
CELLS = [10 + size / (1 + 2j * np.pi * FREQUENCY * 0.01) for size in (40, 100, 160)]


@pytest.mark.parametrize(
    ("heading", "columns"),
    [
        ("freq / Hz,neg. Phase / °,Z' / Ohm,Z'' / Ohm", (-PHASE, COIL.real, -COIL.imag)),
        ("f,Z_real,Z_neg_imag", (COIL.real, -COIL.imag)),
        ("f,Z_real,Z_imag_neg", (COIL.real, -COIL.imag)),
        ("f,Re(Z),Im(-Z)", (COIL.real, -COIL.imag)),
        ("f,Z_real,minus Z_imag", (COIL.real, -COIL.imag)),
        ("f,Z',Z'',Phase", (COIL.real, -COIL.imag, PHASE)),
        ("f,Z',Z'',Phase", (COIL.real, -COIL.imag, np.radians(PHASE))),
        ("f,Z',Z'',Phase (deg)", (COIL.real, COIL.imag, -PHASE)),
        ("f,Z',-Z'',Phase (deg)", (COIL.real, -COIL.imag, -PHASE)),
        ("f,Z',Z''", (COIL.real, COIL.imag)),
    ],
)
def test_an_inductive_spectrum_is_not_mirrored(saved, heading, columns):
    (spectrum,) = read_spectra(saved(table(heading, FREQUENCY, *columns)))
    np.testing.assert_allclose(spectrum.value, COIL, rtol=1e-6)
    assert not any("mirrored" in text for text in spectrum.warnings)


def interleaved(heading, *labels):
    """Three cells, sorted by frequency, with one row missing."""
    value = np.delete(np.column_stack(CELLS).ravel(), 16)
    columns = (np.delete(np.tile(one, 11), 16) for one in labels)
    return table(heading, np.delete(np.repeat(FREQUENCY, 3), 16), value.real, value.imag, *columns)


@pytest.mark.parametrize(
    ("content", "last"),
    [
        (table("f,Z',Z''", FREQUENCY, COIL.real, -COIL.imag), COIL[-1]),
        (table("f,Z',Z''", FREQUENCY, Z.real, -Z.imag), Z[-1]),
        (table("f,Zmod,Phase (deg)", FREQUENCY, POLAR[0], -POLAR[1]), Z[-1]),
        (table("f,Z',Z'',Zmod,Phase (deg)", FREQUENCY, 1000 * Z.real, Z.imag, *POLAR), Z[-1]),
        (table("f,Z',Z'',Zmod,Phase (deg)", FREQUENCY, Z.real, 3 * Z.imag, *POLAR), Z[-1]),
        (table("", FREQUENCY, Z.real, -Z.imag), Z[-1]),
        (SPECTRA["digatron"], 1000 * Z[-1]),
    ],
)
def test_the_advice_of_a_warning_gives_the_right_values(command, saved, content, last):
    warnings = json.loads(command("info", saved(content), "--json")[1])["warnings"]
    advice = shlex.split(re.search(r"--(columns|units) [\w=,+-]+", warnings[-1])[0])
    status, printed = command("info", saved(content), "--json", *advice)
    assert status == 0 and all("no heading" in text for text in json.loads(printed)["warnings"])
    assert complex(*json.loads(printed)["last"][1:]) == pytest.approx(last, rel=1e-6)


@pytest.mark.parametrize("named", [{"real": "Re(Zce)/Ohm"}, {"imag": "-Im(Zce)/Ohm"}, {"modulus": "|Zce|/Ohm"}])
def test_both_parts_come_from_one_electrode(saved, named):
    heading = "freq/Hz" + "".join(f",Re({z})/Ohm,-Im({z})/Ohm,|{z}|/Ohm,Phase({z})/deg" for z in ("Z", "Zce"))
    columns = (part for z in (Z, CELLS[0]) for part in (z.real, -z.imag, np.abs(z), np.angle(z, deg=True)))
    path = saved(table(heading, FREQUENCY, *columns))
    (working,), (counter,) = read_spectra(path), read_spectra(path, columns=named)
    np.testing.assert_allclose([working.value, counter.value], [Z, CELLS[0]], rtol=1e-6)
    assert not working.warnings and not counter.warnings


def parts(z):
    return FREQUENCY, z.real, z.imag


@pytest.mark.parametrize(
    "content",
    [
        interleaved("f,Zreal,Zimag,soc", [20, 50, 80]),
        interleaved("f,Zreal,Zimag,sample", ["a", "b", "c"]),
        table("freq,Zreal,Zimag,freq.1,Zreal.1,Zimag.1,freq.2,Zreal.2,Zimag.2", *(x for z in CELLS for x in parts(z))),
        table(",".join(["f (Hz),Z' (ohm),Z'' (ohm)"] * 3), *(x for z in CELLS for x in parts(z))),
        table("f,Re 1,Im 1,Re 2,Im 2,Re 3,Im 3", FREQUENCY, *(x for z in CELLS for x in parts(z)[1:])),
        table(WIDE_HEADING, "abc", [20, 50, 80], *np.hstack([np.real(CELLS), np.imag(CELLS)]).T),
    ],
)
def test_sweeps_are_neither_merged_nor_dropped(saved, content):
    spectra = read_spectra(saved(content))
    assert [one.value[-1] for one in spectra] == pytest.approx([z[-1] for z in CELLS], rel=1e-6)
    assert not spectra[0].warnings and all(np.unique(one.frequency).size == one.frequency.size > 9 for one in spectra)


def test_repeated_frequencies_are_warned_of_where_nothing_tells_them_apart(saved):
    assert "--split" in read_spectra(saved(interleaved("f,Zreal,Zimag")))[0].warnings[0]


@pytest.mark.parametrize(
    ("rows", "split", "sizes"),
    [
        ([*range(3, 0, -1), *range(11)], None, [14]),
        ([*range(3, 0, -1), *range(11)] * 2, None, [14, 14]),
        ([*range(11), *range(10, -1, -1)], None, [11, 11]),
        ([*range(11), *range(10, -1, -1)], 11, [11, 11]),
        ([*range(11), *range(10, -1, -1)], "none", [22]),
        ([*range(11)], "range", [5, 5, 1]),
    ],
)
def test_the_path_of_a_sweep_and_the_option_that_parts_it(saved, rows, split, sizes):
    content = table("f,Zreal,Zimag,Range", *(column[rows] for column in (*parts(Z), TIME // 5)))
    assert [one.frequency.size for one in read_spectra(saved(content), split=split)] == sizes


def test_labels_reach_the_table_of_parameters(command, saved):
    content = table(WIDE_HEADING, ["=a", "b", "c"], [20, 50, 80], *np.hstack([np.real(CELLS), np.imag(CELLS)]).T)
    assert command("fit", saved(content), "--circuit", "R0-p(R1,C1)", "--by", "soc", "--out", "out")[0] == 0
    found = pd.read_csv("out/parameters.csv")
    assert (list(found.cell), list(found.soc)) == (["'=a", "b", "c"], [20, 50, 80])
    assert list(found.R1) == pytest.approx([40, 100, 160])


@pytest.mark.parametrize(
    ("content", "options", "complaint"),
    [
        (table("f,Zmod,Phase (deg)", FREQUENCY, *POLAR), "--columns imag=-3", "modulus and phase"),
        (table("f,Zmod,Phase (deg)", FREQUENCY, *POLAR), "--units real=kOhm", "no effect"),
        (SPECTRA["complex"], "--units current=mA", "no effect"),
        (SPECTRA["complex"], "--sample-rate 5", "no effect"),
        (SPECTRA["complex"], "--split soc", "not among"),
        (RECORDS["arbin"], "--split none", "no effect"),
        (RECORDS["arbin"], "--units phase=deg", "no effect"),
        (RECORDS["arbin"], "--units time=ms --sample-rate 5", "no effect"),
    ],
)
def test_an_option_takes_effect_or_is_an_error(command, saved, content, options, complaint):
    status, printed = command("info", saved(content), *options.split())
    assert status == 2 and complaint in printed


def test_a_unit_that_is_given_for_one_part_holds_for_both(saved):
    (spectrum,) = read_spectra(saved(table("f,Zreal,Zimag", *parts(1000 * Z))), units={"real": "mOhm"})
    np.testing.assert_allclose(spectrum.value, Z, rtol=1e-6)


@pytest.mark.parametrize(
    "content",
    [
        table("f,Zreal (mOhm),Zimag", *parts(1000 * Z)),
        table("f,Zreal_m_Ohm,Zimag_m_Ohm", *parts(1000 * Z)),
        table("FREQ,Z,PH\nHz,kOhm,deg", FREQUENCY, POLAR[0] / 1000, POLAR[1]),
        table("FREQ,Z,PH\nHz,Ohm,rad", FREQUENCY, POLAR[0], np.radians(POLAR[1])),
        table("FREQ,R,X,PH\nHz,mOhm,mOhm,deg", *parts(1000 * Z), POLAR[1]),
        table("ActFreq,Zreal1,Zimg1\nHz,Ohm,Ohm", *parts(Z)),
    ],
)
def test_a_unit_that_the_file_states_anywhere_is_used(saved, content):
    (spectrum,) = read_spectra(saved(content))
    np.testing.assert_allclose(spectrum.value, Z, rtol=1e-6)
    assert not spectrum.warnings


def test_a_factor_in_a_heading_is_warned_of(saved):
    path = saved(table("f,Z' x 1000 (ohm),Z'' x 1000 (ohm)", *parts(1000 * Z)))
    assert "--units" in read_spectra(path)[0].warnings[0]
    assert not read_spectra(path, units={"impedance": "mOhm"})[0].warnings


def test_units_are_not_applied_on_top_of_those_in_the_cells(command, saved):
    path = saved(table("f,Zreal,Zimag", [f"{one / 1000:g} kHz" for one in FREQUENCY], Z.real, Z.imag))
    status, printed = command("info", path, "--units", "frequency=kHz")
    assert status == 2 and "own unit" in printed
    np.testing.assert_allclose(read_spectra(path, units={"impedance": "kOhm"})[0].value, 1000 * Z, rtol=1e-6)


def test_a_label_parts_rows_that_sorting_has_shuffled(saved):
    rng = np.random.default_rng(0)
    cell = np.concatenate([rng.permutation(3) for _ in FREQUENCY])
    z = np.array(CELLS)[cell, np.repeat(range(11), 3)]
    spectra = read_spectra(saved(table("f,Zreal,Zimag,soc", np.repeat(FREQUENCY, 3), z.real, z.imag, cell)))
    for spectrum in spectra:
        np.testing.assert_allclose(spectrum.value, CELLS[int(spectrum.labels["soc"])], rtol=1e-6)
    assert len(spectra) == 3


def test_a_counter_of_sweeps_goes_before_a_lead_in(saved):
    rows = [*range(5, 11), *range(10, -1, -1)]
    content = table("f,Zreal,Zimag,sweep", *(column[rows] for column in parts(Z)), [1] * 6 + [2] * 11)
    assert [one.frequency.size for one in read_spectra(saved(content))] == [6, 11]


def test_bands_that_do_not_overlap_are_one_sweep(saved):
    rows = [*range(5, 11), *range(5)]
    assert len(read_spectra(saved(table("f,Zreal,Zimag", *(column[rows] for column in parts(Z)))))) == 1


def test_a_missing_value_does_not_shift_the_sweeps_of_a_given_size(saved):
    z = np.concatenate(CELLS[:2])
    z[3] = np.nan
    first, second = read_spectra(saved(table("f,Zreal,Zimag", np.tile(FREQUENCY, 2), z.real, z.imag)), split=11)
    np.testing.assert_allclose(second.value, CELLS[1], rtol=1e-6)
    assert first.frequency.size == 10


def test_a_name_with_a_minus_does_not_silence_both_the_phase_and_the_shape(saved):
    (spectrum,) = read_spectra(saved(table("f,Z',-Z'',Phase (deg)", *parts(Z), POLAR[1])))
    assert "imag=-3" in spectrum.warnings[0]


def test_a_noisy_shunt_is_not_called_mirrored(saved):
    frequency = np.logspace(4, 0, 41)
    for seed in range(20):
        noise = np.random.default_rng(seed).normal(0, 4e-5, (2, 41))
        content = table("f,Zreal,Zimag", frequency, 0.02 + noise[0], 2 * np.pi * frequency * 2e-8 + noise[1])
        assert not read_spectra(saved(content))[0].warnings


def test_a_p_for_the_point_in_a_heading(saved):
    names = [f"Z{part}_{one:.4g}Hz".replace(".", "p") for part in ("real", "imag") for one in FREQUENCY[1:]]
    row = np.concatenate([Z.real[1:], Z.imag[1:]])
    spectra = read_spectra(saved(table(",".join(names), *np.array([row, row]).T)))
    np.testing.assert_allclose(spectra[1].frequency, FREQUENCY[1:], rtol=1e-3)
