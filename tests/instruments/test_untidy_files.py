"""Headings and layouts that invite a silent misreading."""

import io
import tarfile
import zipfile

import h5py
import numpy as np
import pandas as pd
import pytest
from records import dummy_impedance, dummy_record
from scipy.io import savemat

from estimators import read_spectra
from instruments import FileFormatError, read_record

RECORD = dummy_record(np.arange(100) / 50)
TIME, CURRENT, VOLTAGE = RECORD.time, RECORD.current, RECORD.voltage
F = np.geomspace(1e4, 0.1, 21)
Z = dummy_impedance(F)
MODULUS, PHASE, COUNT = np.abs(Z), np.angle(Z, deg=True), np.arange(1, 101)
SAMPLES, IN_MA = [TIME, CURRENT, VOLTAGE], [TIME, CURRENT * 1e3, VOLTAGE]
POINTS, IN_MOHM = [F, Z.real, Z.imag], [F, Z.real * 1e3, Z.imag * 1e3]


def text(heading, columns):
    separator = "  " if "," not in heading and '"' not in heading else ","
    return "".join(f"{line}\n" for line in [heading, *(separator.join(map(str, row)) for row in zip(*columns))])


def assert_record(record, warning="", scale=1):
    found = [record.time - record.time[0], record.current, record.voltage / scale]
    np.testing.assert_allclose(found, SAMPLES, atol=1e-6)
    assert_warned(record, warning)


def assert_spectrum(spectra, warning=""):
    np.testing.assert_allclose([[one.frequency, one.value] for one in spectra], [[F, Z]])
    assert_warned(spectra[0], warning)


def assert_warned(result, warning):
    assert warning in " ".join(result.warnings) if warning else not result.warnings


@pytest.mark.parametrize(
    ("heading", "columns", "warning"),
    [
        ("Time (s),Current (mA) Ch1,Voltage (V) Ch1", IN_MA, ""),
        ("time_s,current_mA_meas,PV voltage", IN_MA, ""),
        ("Time of day,Cell A current mA,E vs. RHE / V", IN_MA, ""),
        ("timeMs,currentMa,cellVoltageMv", np.multiply(SAMPLES, 1e3), ""),
        ("Time hrs,I,V", [TIME / 3600, CURRENT, VOLTAGE], ""),
        ("time_days,I,V", [TIME / 86400, CURRENT, VOLTAGE], ""),
        ("t,Current density mA cm-2,V", IN_MA, "unit area"),
        ("t,j (mA/cm²),V", IN_MA, "unit area"),
        ("Time,Current,Voltage\n,mA,", IN_MA, ""),
        ("Time,Current,Voltage\nfloat,float,float\ns,mA,V", IN_MA, ""),
        ("Range,10 mA,\nTime,Current,Voltage", SAMPLES, "not understood"),
        ("Relative Time (s),I,V,T", [*SAMPLES, 25 + TIME], ""),
        ("T,I,V", SAMPLES, "temperature"),
        ("t,I,V,Step time (s)", [*SAMPLES, TIME % 1], ""),
        ("t,I,Cell voltage (V),U", [*SAMPLES, TIME], "'U'"),
        ("time,current,voltage", [[f'"{n}"' for n in COUNT], *SAMPLES], "first column"),
        ("Pt,time,current,voltage", [COUNT, *SAMPLES, TIME], "last column"),
        ("MODE,t,I,V", [np.where(CURRENT < 0, "Discharge", "Charge"), TIME, abs(CURRENT), VOLTAGE], ""),
    ],
)
def test_records(saved, heading, columns, warning):
    assert_record(read_record(saved(text(heading, columns))), warning)


@pytest.mark.parametrize(
    ("heading", "columns", "warning"),
    [
        ('"Z60W Data File"\n0,2,0,1\n21\n"  Freq (Hz)   Z\'(a)   Z\'\'(b)  GD"', [*POINTS, F], ""),
        ("Cell A,Table 1\nf,Zreal,Zimag", POINTS, ""),
        ("f,Real (mOhm) cell 1,Z_imag_mOhm_avg", IN_MOHM, ""),
        ("FreqHz,ZrealmOhm,Im[Z] (m?)", IN_MOHM, ""),
        ("f,Real mOhm.cm2,Imag (mΩ·cm²)", IN_MOHM, "unit area"),
        ("Hz,mOhm,mOhm\nf,Zreal,Zimag", IN_MOHM, ""),
        ("f,Zreal,Zimag\nin Hz,in mOhm,in mOhm", IN_MOHM, ""),
        ("Pt  f  Zreal  Zimag\n  Hz  mOhm  mOhm", [COUNT, *IN_MOHM], ""),
        ("f,Z real fit,Z imag fit,Z' meas,Z'' meas", [F, F, F, Z.real, Z.imag], ""),
        ("Angular frequency,R (Ohm),X (Ohm)", [2 * np.pi * F, Z.real, Z.imag], ""),
        ("logFreq (kHz),ln(|Z|/Ohm),θ (°)", [np.log10(F / 1e3), np.log(MODULUS), PHASE], "base 10"),
        ("f,Magnitude dB,Phase (-deg)", [F, 20 * np.log10(MODULUS), -PHASE], "1 ohm"),
    ],
)
def test_spectra(saved, heading, columns, warning):
    assert_spectrum(read_spectra(saved(text(heading, columns))), warning)


@pytest.mark.parametrize("rest", ["\nFit,Rs,Rct\n1,0.02,0.07\n", text("Cell B\nf,Z' (mOhm),-Z'' (mOhm)", IN_MOHM)])
def test_a_table_ends_at_another_heading(saved, rest):
    first = text("f,Z',Z''", POINTS)
    assert_spectrum(read_spectra(saved(first + rest)), "second heading")
    assert len(read_spectra(saved(first + first))) == 2


@pytest.mark.parametrize(("unit", "time"), [("d", 45356.5 + TIME / 86400), ("ms", 1.7e12 + TIME * 1e3)])
def test_a_date_as_a_bare_number_needs_its_unit(saved, unit, time):
    path = saved(text("time,I,V", [time, CURRENT, VOLTAGE]))
    with pytest.raises(FileFormatError, match=f"--units time={unit}"):
        read_record(path)
    assert_record(read_record(path, units={"time": unit}))


def test_an_admittance_is_no_impedance(saved):
    with pytest.raises(FileFormatError, match="admittance"):
        read_spectra(saved(text("f,Y real,Y imag", POINTS)))


@pytest.mark.parametrize("sample_rate", [None, 50])
def test_rows_newest_first(saved, sample_rate):
    assert_record(read_record(saved(text("t,I,V", np.fliplr(SAMPLES))), sample_rate=sample_rate))


@pytest.mark.parametrize("label", ["T", "T (K)"])
def test_a_falling_temperature_reverses_nothing(saved, label):
    assert_record(read_record(saved(text(f"{label},I,V", [300 - TIME, CURRENT, VOLTAGE])), sample_rate=50))


@pytest.mark.parametrize(
    "layout", ["%d-%b-%Y %H:%M:%S.%f", "%I:%M:%S.%f %p", "%Y-%m-%d %H:%M:%S:%f", "pandas", "Excel"]
)
def test_stamps_and_durations_across_midnight(saved, layout):
    since = pd.to_timedelta(86399 + TIME, "s").round("us")
    durations = {"pandas": since, "Excel": [f'"{one}"' for one in since.to_pytimedelta()]}
    stamps = durations.get(layout, (pd.Timestamp("2024-03-04") + since).strftime(layout))
    assert_record(read_record(saved(text("Time,I,V", [stamps, CURRENT, VOLTAGE]))))


@pytest.mark.parametrize(
    ("frequency", "cycle", "sizes"),
    [
        (np.r_[F, F[::-1], F], 0, [21, 21, 21]),
        (np.r_[F[:6], F], 0, [6, 21]),
        (np.repeat(F, 3), 0, [21, 21, 21]),
        (F, np.arange(21) // 11, [11, 10]),
        (np.r_[F[:12], F[10:]], 0, [23]),
        (np.random.default_rng(0).permutation(F), 0, [21]),
    ],
)
def test_sweeps_are_kept_apart(saved, frequency, cycle, sizes):
    columns = np.broadcast_arrays(frequency, 1, -1, cycle)
    spectra = read_spectra(saved(text("freq,Zreal,Zimag,cycle number", columns)))
    assert [one.frequency.size for one in spectra] == sizes


def save_groups(path, variables):
    with h5py.File(path, "w") as file:
        for name, value in pd.json_normalize(variables, sep="/").iloc[0].items():
            file[name] = value


def cells(*scales):
    return [{"i": CURRENT, "v": scale * VOLTAGE} for scale in scales]


@pytest.mark.parametrize(
    ("save", "variables", "second"),
    [
        (savemat, {"t": TIME, **dict(zip("AB", cells(1, 2)))}, "B"),
        (save_groups, {"t": TIME, **dict(zip("AB", cells(1, 2)))}, "B"),
        (savemat, {"settings": {"fs": 50}, "T": 25 + TIME, "runs": cells(1, 2)}, "runs(2)"),
        (savemat, {"t": TIME, "I": np.outer(CURRENT, [1, 1]), "V": np.outer(VOLTAGE, [1, 2])}, "2"),
    ],
)
def test_each_matlab_struct_or_column_is_a_table(tmp_path, save, variables, second):
    save(path := tmp_path / "data.mat", variables)
    assert_record(read_record(path), f"'{second}'")
    assert_record(read_record(path, table=second), scale=2)


@pytest.mark.parametrize(("value", "warning"), [(Z, ""), (np.outer(Z, np.arange(1, 31)), "--table")])
def test_complex_impedances_in_matlab(tmp_path, value, warning):
    savemat(path := tmp_path / "data.mat", {"freq": F, "Zexp": value})
    assert_spectrum(read_spectra(path), warning)


def test_archives_with_hidden_files(saved):
    files = {"d/.DS_Store": b"x", "d/a.csv": text("t,I,V", SAMPLES).encode(), "__MACOSX/d/._a.csv": b"x"}
    zipped, tarred = io.BytesIO(), io.BytesIO()
    with zipfile.ZipFile(zipped, "w") as one, tarfile.open(fileobj=tarred, mode="w:gz") as other:
        for name, content in files.items():
            one.writestr(name, content)
            (member := tarfile.TarInfo(name)).size = len(content)
            other.addfile(member, io.BytesIO(content))
    for archive in (zipped, tarred):
        assert_record(read_record(saved(archive.getvalue())))


def test_fit_says_how_the_columns_were_read(saved, command):
    status, printed = command("fit", saved(text("f,Real (mOhm) cell 1,Imag (mOhm) cell 1", IN_MOHM)), "--out", "out")
    assert status == 0 and "in 'mOhm'" in printed
