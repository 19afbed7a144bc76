import bz2
import gzip
import io
import lzma
import zipfile
from contextlib import suppress

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from records import dummy_impedance, dummy_record
from scipy.io import savemat

from estimators import EstimationError, Impedance, analyze, read_spectra, write_spectrum
from instruments import FileFormatError, read_record, write_record

RECORD = dummy_record(np.arange(300) / 200)
ROWS = np.column_stack([RECORD.time, RECORD.current, RECORD.voltage])
FREQUENCY = np.geomspace(1e4, 0.1, 30)
Z = dummy_impedance(FREQUENCY)
SPECTRUM = np.column_stack([FREQUENCY, Z.real, Z.imag])


def text(heading, rows, separator=","):
    return "".join(
        f"{line}\n"
        for line in [
            *[separator.join(heading)] * bool(heading),
            *(separator.join(f"{x:.10g}" for x in row) for row in rows),
        ]
    )


def zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data.csv", data)
    return buffer.getvalue()


def workbook(clean):
    with pd.ExcelWriter(buffer := io.BytesIO()) as writer:
        pd.DataFrame({"Notes": ["cell 4"]}).to_excel(writer, sheet_name="About", index=False)
        pd.read_csv(io.StringIO(clean)).to_excel(writer, sheet_name="Data", index=False, startrow=2)
    return buffer.getvalue()


RESAVINGS = {
    "clean": str.encode,
    "bom": lambda clean: clean.encode("utf-8-sig"),
    "utf-16": lambda clean: clean.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda clean: clean.encode("utf-16-be"),
    "code page": lambda clean: ("Zelle 3 bei 25 °C, µ-Elektrode\n" + clean).encode("cp1252"),
    "old mac": lambda clean: clean.replace("\n", "\r").encode(),
    "doubled returns": lambda clean: clean.replace("\n", "\r\r\n").encode(),
    "semicolons": lambda clean: clean.replace(",", ";").replace(".", ",").encode(),
    "quoted commas": lambda clean: "".join(
        '"' + line.replace(",", '"|"').replace(".", ",").replace("|", ",") + '"\n' for line in clean.splitlines()
    ).encode(),
    "titles": lambda clean: ("Run 7,,\nTemperature,25,1\nCurrent and voltage of cell 2,,\n,,\n" + clean).encode(),
    "spaces": lambda clean: clean.replace(",", " , ").replace("\n", "  \n").encode(),
    "aligned": lambda clean: clean.replace(",", "    ").encode(),
    "empty rows": lambda clean: (clean.replace("\n", "\n\n", 9) + ",,\n,,\n").encode(),
    "trailing separator": lambda clean: clean.replace("\n", ",\n").encode(),
    "footer": lambda clean: (clean + "End of data\n").encode(),
    "no last line end": lambda clean: clean.rstrip().encode(),
    "upper case": lambda clean: clean.upper().encode(),
    "gzip": lambda clean: gzip.compress(clean.encode()),
    "bzip2": lambda clean: bz2.compress(clean.encode()),
    "xz": lambda clean: lzma.compress(clean.encode()),
    "zip": lambda clean: zipped(clean),
    "xlsx": workbook,
}


def assert_record(record, rows=ROWS):
    np.testing.assert_allclose(
        np.column_stack([record.time, record.current, record.voltage]), rows, rtol=1e-5, atol=1e-8
    )


def assert_spectrum(spectra):
    assert len(spectra) == 1
    np.testing.assert_allclose([spectra[0].frequency, spectra[0].value], [FREQUENCY, Z], rtol=1e-8)


@pytest.mark.parametrize("resaving", RESAVINGS)
@pytest.mark.parametrize("mapped_from", [0, 10**6])
def test_resavings_give_the_clean_files_result(saved, resaving, mapped_from, monkeypatch):
    monkeypatch.setattr("instruments.formats.source._MAPPED_FROM", mapped_from)
    assert_record(
        read_record(saved(RESAVINGS[resaving](text(["Time (s)", "Current (mA)", "Voltage (V)"], ROWS * [1, 1e3, 1]))))
    )
    assert_spectrum(
        read_spectra(saved(RESAVINGS[resaving](text(["freq/Hz", "Re(Z)/Ohm", "-Im(Z)/Ohm"], SPECTRUM * [1, 1, -1]))))
    )


@pytest.mark.parametrize(
    ("heading", "factors"),
    [
        (["t", "i", "v"], [1, 1, 1]),
        (["time_ms", "current_uA", "voltage_mV"], [1e3, 1e6, 1e3]),
        (["Test Time [min]", "I [µA]", "Cell potential [V]"], [1 / 60, 1e6, 1]),
        (["Zeit in s", "Strom in mA", "U in V"], [1, 1e3, 1]),
        (["time", "current", "voltage\ns", "mA", "mV"], [1, 1e3, 1e3]),
    ],
)
def test_names_and_units(saved, heading, factors):
    assert_record(read_record(saved(text(heading, ROWS * factors))))


def test_modulus_and_phase_and_no_heading(saved):
    polar = np.column_stack([FREQUENCY / 1e3, np.abs(Z) * 1e3, -np.angle(Z, deg=True)])
    assert_spectrum(read_spectra(saved(text(["f (kHz)", "|Z| (mΩ)", "-Phase (°)"], polar))))
    assert_spectrum(read_spectra(saved(text([], SPECTRUM))))
    assert_record(
        read_record(
            saved(text([], ROWS[:, ::-1] * [1, -1e3, 1])),
            columns={"voltage": 1, "current": "-2"},
            units={"current": "mA"},
            sample_rate=200,
        )
    )


@pytest.mark.parametrize(
    "layout", ["%Y-%m-%dT%H:%M:%S.%f", "%d.%m.%Y %H:%M:%S,%f", "%m/%d/%Y %I:%M:%S.%f %p", "%H:%M:%S.%f"]
)
def test_date_stamps_across_midnight(saved, layout):
    stamps = (pd.Timestamp("2024-03-04 23:59:59") + pd.to_timedelta(RECORD.time, "s").round("us")).strftime(layout)
    assert_record(
        read_record(
            saved("Timestamp;Current;Voltage\n" + "".join(f"{s};{i};{v}\n" for s, (_, i, v) in zip(stamps, ROWS)))
        )
    )


@pytest.mark.parametrize(
    ("content", "option"),
    [
        (text([], ROWS), "--columns time,current,voltage"),
        (text(["current", "voltage"], ROWS[:, 1:]), "--sample-rate"),
        (text(["time", "current", "Anode voltage", "Cathode voltage"], ROWS[:, [0, 1, 2, 1]]), "--columns voltage="),
        (text(["time", "current (mA/g)", "voltage"], ROWS), "--units current="),
        (text(["freq", "Z' / Ohm cm", "Z'' / Ohm cm"], SPECTRUM), "--units real="),
        (text(["FREQ (HZ)", "ZREAL (MOHM)", "ZIMAG (MOHM)"], SPECTRUM), "milli or mega"),
        (text(["freq", "modulus", "phase"], SPECTRUM), "degrees or radians"),
    ],
)
def test_a_doubt_is_named_with_the_option_that_settles_it(saved, content, option):
    with pytest.raises(FileFormatError, match=option):
        (read_spectra if "freq" in content.lower() else read_record)(saved(content))


@pytest.mark.parametrize("mark", ",.")
def test_marks_that_part_thousands(saved, mark):
    whole = (ROWS * 1000).round()
    body = "".join(f"{t:,.0f};{i:,.0f};{v:,.0f}\n" for t, i, v in whole).replace(",", mark)
    assert_record(read_record(saved("Time (ms);Current (mA);Voltage (mV)\n" + body)), whole / 1000)


def test_a_cyclers_unsigned_current_and_its_clock(saved):
    body = "".join(f"  0d 00:00:{t:06.3f}\t{abs(i)}\t{v}\t{'D' if i < 0 else 'C'}\n" for t, i, v in ROWS)
    assert_record(read_record(saved("Test Time\tAmps\tVolts\tMD\n" + body)))


def test_the_phase_settles_the_sign_of_the_imaginary_column(saved):
    rows = np.column_stack([SPECTRUM * [1, 1, -1], -np.angle(Z, deg=True)])
    assert_spectrum(read_spectra(saved(text(["freq / Hz", "Z' / Ohm", "Z'' / Ohm", "neg. Phase / °"], rows))))


def test_a_table_in_many_pieces_with_text_in_one(saved, monkeypatch):
    monkeypatch.setattr("instruments.formats.rows._PIECE_BYTES", 500)
    lines = text(["time", "current", "voltage"], ROWS, ";").replace(".", ",").splitlines()
    lines[10], lines[200] = lines[10].replace("0,045", "1.000,0"), "0,995;overload;3,7"
    expected = np.delete(ROWS, 199, axis=0)
    expected[9, 0] = 1000
    assert_record(read_record(saved("\n".join(lines) + "\n")), expected)


@pytest.mark.parametrize("damage", [lambda line: line.replace(",", "", 1), lambda line: f"1,{line}"])
def test_a_long_file_with_a_shifted_row_leaves_the_fast_path(saved, monkeypatch, damage):
    monkeypatch.setattr("instruments.formats.source._MAPPED_FROM", 0)
    lines = text(["time", "current", "voltage"], ROWS).splitlines()
    lines[101] = damage("1,2,3")
    assert_record(read_record(saved("\n".join(lines) + "\n")), np.delete(ROWS, 100, axis=0))


def test_damaged_rows_are_left_out_and_reported(saved):
    lines = ["time,current,voltage", *(f"{t:.3f},{i:.5e},{v:.5e}" for t, i, v in ROWS)]
    lines[1] = "n/a,n/a,3.7"
    lines[5], lines[-1] = lines[5].replace(",", "", 1), lines[-1][:-5]
    record = read_record(saved("\n".join(lines)))
    assert_record(record, np.delete(ROWS, [0, 4, -1], axis=0))
    assert len(record.warnings) == 3


def dta(rows, convention=1, count=99999):
    body = "".join(
        f"\t{n}\t{t:.6g}\t{v:.5E}\t{i:.5E}\t{'....i......' if n == 7 else '..........a'}\r\n"
        for n, (t, i, v) in enumerate(rows)
    )
    header = (
        "EXPLAIN\r\nTAG\tCHRONOP\r\nSAMPLETIME\tQUANT\t5.00000E-003\tPeriod\r\n"
        f"CONVENTION\tIQUANT\t{convention}\tSign\r\n"
    )
    return (
        f"{header}CURVE\tTABLE\t{count}\r\n\tPt\tT\tVf\tIm\tOver\r\n\t#\ts\tV vs. "
        f"Ref.\tA\tbits\r\n{body}EXPERIMENTABORTED\tTOGGLE\tT\tAborted\r\n"
    )


@pytest.mark.parametrize("mark", ".,")
def test_gamry_curve_with_repeating_stamps_and_the_cathodic_convention(saved, mark, monkeypatch):
    monkeypatch.setattr("instruments.formats.vendors.gamry._NEAR", 500)  # as for a long table
    late = ROWS + np.array([1200, 0, 0])
    content = dta(late * [1, -1, 1], convention=0)
    record = read_record(
        saved(
            content.replace(".", mark)
            .replace(",,,,i,,,,,,", "....i......")
            .replace(",,,,,,,,,,a", "..........a")
            .replace("vs, Ref,", "vs. Ref.")
        )
    )
    assert_record(record, late)
    np.testing.assert_allclose(np.diff(record.time), 0.005)
    assert np.flatnonzero(record.overload).tolist() == [7] and "aborted" in record.warnings[0]


def test_a_gamry_file_with_no_data(saved):
    with pytest.raises(FileFormatError, match="aborted before"):
        read_record(saved("EXPLAIN\nTAG\tEISPOT\n"))


def save_version_73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            array = np.atleast_2d(value).T
            file[name] = (
                np.rec.fromarrays([array.real, array.imag], names="real,imag") if array.dtype.kind == "c" else array
            )
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def add_text_73(group, name, text):
    group[name] = np.frombuffer(text.encode("utf-16-le"), "<u2")[:, None]
    group[name].attrs["MATLAB_class"] = np.bytes_("char")
    return group[name].ref


def test_matlab_73_states_its_units_as_version_7_does(tmp_path):
    labels = {"channelNames": ["time", "current", "voltage"], "channelUnits": ["s", "mA", "V"]}
    channels = {"time": np.arange(50.0), "current": np.full(50, 100.0), "voltage": np.full(50, 3.0)}
    savemat(tmp_path / "7.mat", channels | {name: np.array(texts, dtype=object) for name, texts in labels.items()})
    save_version_73(tmp_path / "73.mat", channels)
    with h5py.File(tmp_path / "73.mat", "r+") as file:
        for name, texts in labels.items():
            references = [[add_text_73(file.require_group("#refs#"), text, text)] for text in texts]
            file.create_dataset(name, data=references, dtype=h5py.ref_dtype).attrs["MATLAB_class"] = np.bytes_("cell")
    assert [read_record(tmp_path / name).current[0] for name in ("7.mat", "73.mat")] == [0.1, 0.1]


@pytest.mark.parametrize("mark", ["MATLAB_object_decode", "MATLAB_empty"])
def test_the_handle_of_a_matlab_73_object_is_no_vector(tmp_path, mark):
    save_version_73(tmp_path / "table.mat", {"T": np.array([0xDD000000, 2, 1, 1, 1, 1], dtype=np.uint32)})
    with h5py.File(tmp_path / "table.mat", "r+") as file:
        file["T"].attrs[mark] = 1
    with pytest.raises(FileFormatError, match="plain arrays"):
        read_record(tmp_path / "table.mat")


@pytest.mark.parametrize("save", [savemat, save_version_73])
def test_the_layout_of_the_papers_authors(tmp_path, save, command):
    record, path = dummy_record(np.arange(8000) / 200), tmp_path / "paper.mat"
    tones = analyze(record).impedance.frequency
    shared = {"fs": 200.0, "P": 10.0, "Hexc": np.round(4 * tones)}
    save(
        path,
        {
            **shared,
            "SOC": [10.0, 50.0],
            "i": np.column_stack([record.current] * 2),
            "v": np.outer(record.voltage, [1, 2]),
        },
    )
    assert "SOC=50" in read_record(path).warnings[0]
    np.testing.assert_allclose(
        analyze(read_record(path, table="SOC=50")).impedance.value, 2 * dummy_impedance(tones), rtol=1e-6
    )
    theirs = {"Zwt": np.outer(dummy_impedance(tones), np.ones(5)), "tZ": np.linspace(0, 40, 5)}
    save(path, {**shared, **theirs, "i": record.current, "v": record.voltage})
    assert command("analyze", path, "--method", "operando", "--out", "out")[0] == 0
    assert "stored in the file" in (tmp_path / "out/report.html").read_text("utf-8")


@pytest.mark.parametrize("suffix", [".csv", ".mat"])
def test_records_go_out_and_come_back(tmp_path, suffix):
    write_record(RECORD, tmp_path / f"record{suffix}")
    assert_record(read_record(tmp_path / f"record{suffix}"))


def test_a_spectrum_goes_out_as_its_two_readers_need_it(tmp_path):
    write_spectrum(Impedance(FREQUENCY, Z, FREQUENCY), path := tmp_path / "spectrum.csv")
    np.testing.assert_allclose(np.genfromtxt(path, delimiter=",")[:, :3], SPECTRUM)
    np.testing.assert_allclose(pd.read_csv(path)[["frequency_hz", "z_real_ohm", "z_imag_ohm"]], SPECTRUM)
    assert_spectrum(read_spectra(path))


def matlab_bytes():
    savemat(buffer := io.BytesIO(), {"t": RECORD.time, "i": RECORD.current, "v": RECORD.voltage}, do_compression=True)
    return buffer.getvalue()


CSV = text(["time", "current", "voltage"], ROWS)
SAMPLES = [
    CSV.encode(),
    dta(ROWS).encode(),
    text(["f", "Z'", "Z''"], SPECTRUM, "\t").encode(),
    gzip.compress(CSV.encode(), mtime=0),
    matlab_bytes(),
    workbook(CSV),
]


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("garbled") / "file"


@settings(max_examples=150)
@given(
    st.sampled_from(SAMPLES),
    st.floats(0, 1),
    st.lists(
        st.tuples(
            st.floats(0, 1),
            st.integers(0, 30),
            st.binary(max_size=6) | st.sampled_from([b",", b"\n", b'"', b"\t", b"e99", b"nan"]),
        ),
        max_size=4,
    ),
)
def test_a_garbled_file_gives_a_result_or_a_clear_error(scratch, content, kept, edits):
    for where, length, inserted in edits:
        start = int(where**3 * len(content))
        content = content[:start] + inserted + content[start + length :]
    scratch.write_bytes(content[: int((1 - kept**3) * len(content))])
    with suppress(FileFormatError):
        assert all(np.isfinite(spectrum.value).all() for spectrum in read_spectra(scratch))
    with suppress(FileFormatError, EstimationError):
        assert np.isfinite(analyze(read_record(scratch)).impedance.value).any()


def test_binary_data_are_not_searched_for_a_heading(saved, monkeypatch):
    """Reading a line as a heading is slow, and only the shortest lines of random bytes can pass for text."""
    searched = []
    monkeypatch.setattr("instruments.formats.heading._named", lambda labels: searched.append("".join(labels)) or 0)
    content = np.random.default_rng(0).bytes(100_000)
    with pytest.raises(FileFormatError, match="binary file"):
        read_record(saved(content))
    assert sum(map(len, searched)) < len(content) / 10


def test_size_limits(saved, monkeypatch):
    with pytest.raises(FileFormatError, match="unpacks to more than"):
        read_record(saved(gzip.compress(bytes(1 << 24)) * 100))
    monkeypatch.setattr("instruments.formats.source.MAX_BYTES", 100)
    with pytest.raises(FileFormatError, match="larger than"):
        read_record(saved(CSV))
