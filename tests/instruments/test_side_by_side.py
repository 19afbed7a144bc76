"""Tables with more than one impedance in a row: which columns belong together, and which are no spectrum."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from vendor_files import FREQUENCY, Z, table

from estimators import read_spectra
from instruments import FileFormatError

CELLS = [10 + size / (1 + 2j * np.pi * FREQUENCY * 0.01) for size in (40, 100, 160)]
PARTS = [part for z in CELLS for part in (z.real, z.imag)]


def tagged(*tags, form="Zreal{0},Zimag{0}"):
    return ",".join(["f", *map(form.format, tags)])


def complex_cells(z):
    return [f"{one.real:.9g}{one.imag:+.9g}j" for one in z]


def assert_cells(spectra, cells=CELLS):
    np.testing.assert_allclose([one.value for one in spectra], cells, rtol=1e-6)
    np.testing.assert_allclose([one.frequency for one in spectra], [FREQUENCY] * len(cells), rtol=1e-6)


@pytest.mark.parametrize(
    "content",
    [
        table(tagged("_-10C", "_-20C", "_25C"), FREQUENCY, *PARTS),
        table(tagged(" 0.1", " 0.2", " -0.1"), FREQUENCY, *PARTS),
        table(tagged(" 3.6V", " 3.7V", " 3.8 V"), FREQUENCY, *PARTS),
        table(tagged(" cycle 100", " cycle 200", " EOL"), FREQUENCY, *PARTS),
        table(tagged("_x", "_y", "_C"), FREQUENCY, *PARTS),
        table(tagged("_1 (ohm)", "_2 (ohm)", "_3 (kohm)"), FREQUENCY, *PARTS[:4], PARTS[4] / 1e3, PARTS[5] / 1e3),
        table("f,Zreal_1,Zreal_2,Zreal_3,Zimag_3,Zimag_2,Zimag_1", FREQUENCY, *PARTS[::2], *PARTS[::-2]),
        table(
            tagged(1, 2, 3, form="Z{0} (ohm),Phase{0} (deg)"),
            FREQUENCY,
            *(part for z in CELLS for part in (np.abs(z), np.angle(z, deg=True))),
        ),
        table("f,Z1,Z2,Z3", FREQUENCY, *map(complex_cells, CELLS)),
    ],
)
def test_columns_are_paired_by_what_their_headings_say(saved, content):
    spectra = read_spectra(saved(content))
    assert_cells(spectra)
    assert not spectra[0].warnings


@pytest.mark.parametrize(
    ("heading", "factor"),
    [
        ("Frequency (Hz),Zreal,Zimag,Freq (Hz),Zreal,Zimag", 1),
        ("freq 1 (Hz),Zreal 1,Zimag 1,freq 2 (kHz),Zreal 2,Zimag 2", 1e-3),
    ],
)
def test_each_spectrum_has_its_own_frequencies(saved, heading, factor):
    first, second = read_spectra(saved(table(heading, FREQUENCY, *PARTS[:2], 2 * factor * FREQUENCY, *PARTS[2:4])))
    np.testing.assert_allclose([first.frequency, second.frequency], [FREQUENCY, 2 * FREQUENCY], rtol=1e-6)


@pytest.mark.parametrize(
    "heading",
    [
        "f,Zreal_avg,Zimag_avg,Zreal_err (ohm),Zimag_err (ohm)",
        "f,Zreal mean,Zimag mean,Zreal std,Zimag std",
        "f,Zreal,Zimag,Zreal,Zimag\n,data,data,fit,fit",
        "f,Zreal,Zimag,Zreal,Zimag\nHz,ohm,ohm,ohm,ohm\n,Mean,Mean,SD,SD",
        "f,Zreal,Zimag,Zreal_corr,Zimag_corr",
    ],
)
def test_errors_and_fits_are_no_further_spectra(saved, heading):
    assert_cells(read_spectra(saved(table(heading, FREQUENCY, *PARTS[:4]))), CELLS[:1])


@pytest.mark.parametrize("heading", ["f,Eps real,Eps imag", "f,C real,C imag", "f,S11 real,S11 imag"])
def test_other_complex_quantities_are_not_read_as_ohms(saved, heading):
    with pytest.raises(FileFormatError, match="No measured impedance"):
        read_spectra(saved(table(heading, FREQUENCY, *PARTS[:2])))


def test_a_named_column_brings_its_own_partner(saved):
    path = saved(table(tagged("", "_corr"), FREQUENCY, *PARTS[:4]))
    assert_cells(read_spectra(path, columns={"real": "Zreal_corr"}), CELLS[1:2])
    assert "different spectra" in read_spectra(path, columns={"real": 4, "imag": 3})[0].warnings[0]


def test_an_empty_spectrum_does_not_lose_the_rest(saved):
    spectra = read_spectra(
        saved(table(tagged(" a", " b", " c"), FREQUENCY, *PARTS[:2], [""] * 11, [""] * 11, *PARTS[4:]))
    )
    assert_cells(spectra, CELLS[::2])
    assert any("'Zreal b' holds no spectrum" in text for text in spectra[0].warnings)


def test_each_phase_turns_its_own_spectrum(saved):
    columns = (part for z in CELLS for part in (z.real, -z.imag, np.angle(z, deg=True)))
    heading = tagged("", ".1", ".2", form="Zreal{0},Zimag{0},Phase{0}")
    assert_cells(read_spectra(saved(table(heading, FREQUENCY, *columns))))


def as_advised(path):
    (warning,) = read_spectra(path)[0].warnings
    words = shlex.split(re.search(r"give (--.*?)(, which reads it alone)?\.$", warning)[1])
    options = dict(zip(words[::2], words[1::2]))
    return read_spectra(path, table=options.get("--table"), columns=dict([options["--columns"].split("=")]))


@pytest.mark.parametrize(("signs", "cells"), [((-1, -1, -1), CELLS), ((1, -1, 1), CELLS[1:2])])
def test_the_advice_turns_the_mirrored_spectra_and_no_other(saved, tmp_path, signs, cells):
    mirrored = [z.real + 1j * sign * z.imag for z, sign in zip(CELLS, signs)]
    parts = (part for z in mirrored for part in (z.real, z.imag))
    assert_cells(as_advised(saved(table(tagged(" 1", " 2", " 3"), FREQUENCY, *parts))), cells)

    with pd.ExcelWriter(path := tmp_path / "sheets.xlsx") as book:
        for name, z in zip("ABC", mirrored):
            pd.DataFrame({"f": FREQUENCY, "Zreal": z.real, "Zimag": z.imag}).to_excel(
                book, sheet_name=name, index=False
            )
    assert_cells(as_advised(path), cells)


def test_one_mirrored_sweep_among_others_is_named(saved):
    z = np.concatenate([Z, Z.conj(), Z])
    (warning,) = read_spectra(saved(table("f,Zreal,Zimag", np.tile(FREQUENCY, 3), z.real, z.imag)))[0].warnings
    assert "look mirrored: 2." in warning
