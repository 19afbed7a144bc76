import struct
import sys
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from vendor_files import (
    CURRENT,
    FREQUENCY,
    MPR_SPECTRUM,
    RECORDS,
    SPECTRA,
    TIME,
    VOLTAGE,
    Z,
    ivium,
    mpr,
    npz,
    ods,
    zahner,
)

from estimators import read_spectra
from instruments import FileFormatError, read_record


@pytest.mark.parametrize("name", SPECTRA)
def test_spectra(saved, name):
    (spectrum,) = read_spectra(saved(SPECTRA[name]))
    np.testing.assert_allclose([spectrum.frequency, spectrum.value], [FREQUENCY, Z], rtol=1e-6)
    assert bool(spectrum.warnings) == (name.startswith(("bare", "heading", "frequency")) or name == "digatron")


@pytest.mark.parametrize("name", RECORDS)
def test_records(saved, name):
    record = read_record(saved(RECORDS[name]))
    rows = slice(name == "mpr of charges", None)  # the first row's interval is not known
    expected = np.array([TIME, CURRENT, VOLTAGE])[:, rows]
    np.testing.assert_allclose([record.time, record.current, record.voltage], expected, rtol=1e-6)


@pytest.mark.parametrize("content", [ivium(3), ods(3)])
def test_all_scans_and_sheets_are_read_unless_one_is_named(saved, content):
    spectra = read_spectra(saved(content))
    assert len(spectra) == 3 and len(read_spectra(saved(content), table=spectra[1].labels["table"])) == 1


def test_an_unknown_column_of_biologic_is_passed_only_if_its_width_follows(saved):
    first, second = (901, "d", FREQUENCY), (902, "f", FREQUENCY)
    (spectrum,) = read_spectra(saved(mpr([MPR_SPECTRUM[0], first, second, *MPR_SPECTRUM[1:]], "new")))
    np.testing.assert_allclose(spectrum.value, Z, rtol=1e-6)
    with pytest.raises(FileFormatError, match=r"not known \(901, 902\).*as text"):
        read_spectra(saved(mpr([first, *MPR_SPECTRUM, second], "new")))
    with pytest.raises(FileFormatError, match="do not add up"):
        read_spectra(saved(mpr([*MPR_SPECTRUM, (70, "d", FREQUENCY)], 3)))


def test_a_binary_file_of_an_unknown_kind_is_called_that(saved):
    for content in (
        np.random.default_rng(0).bytes(3000),
        np.arange(500.0).tobytes(),
        b"\x89PNG" + bytes(range(256)) * 9,
    ):
        with pytest.raises(FileFormatError, match="binary file of a kind"):
            read_spectra(saved(content))


def test_parquet_names_its_extra(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(FileFormatError, match=r"eisbench\[parquet\]"):
        read_spectra(saved(SPECTRA["parquet"]))


def test_an_array_of_objects_is_not_unpickled(saved):
    with pytest.raises(FileFormatError, match="no numeric vectors"):
        read_spectra(saved(npz(frequency=np.array([{}, {}]))))


def claims():
    count = mpr(MPR_SPECTRUM, 3).replace(struct.pack("<IB", 11, 5), struct.pack("<IB", 2**31, 5))
    repeated = '<t:table-row t:number-rows-repeated="900000000"><t:table-cell o:value="1"/></t:table-row>'
    with np.errstate(all="ignore"):
        shape = npz(frequency=FREQUENCY).replace(b"(11,), }        ", b"(9000000000,), }")
    dfr = SPECTRA["dfr"].replace(" 11\n", " 900000000\n", 1)
    return [count, zahner(90_000_000, values=np.ones(40)), ods(last_row=repeated), shape, dfr]


@pytest.mark.parametrize("content", claims(), ids=["mpr", "ism", "ods", "npz", "dfr"])
def test_no_room_is_made_for_what_a_file_merely_claims(saved, content):
    read_spectra(saved(SPECTRA["ods"]))  # so that imports are not counted
    tracemalloc.start()
    with pytest.raises(FileFormatError):
        read_spectra(saved(content))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5_000_000


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("garbled") / "file"


EDITS = st.tuples(
    st.floats(0, 1),
    st.integers(0, 8),
    st.binary(max_size=8) | st.sampled_from([b"\xff" * 4, b"\x7f\xf8", b",", b"\n", b"e999", b"nan", b"0", b"-"]),
    st.booleans(),
)


@pytest.mark.parametrize("content", [*SPECTRA.values(), *RECORDS.values()], ids=[*SPECTRA, *RECORDS])
@settings(max_examples=25)
@given(kept=st.floats(0, 1), edits=st.lists(EDITS, max_size=3))
def test_a_garbled_file_gives_a_result_or_a_clear_error(scratch, content, kept, edits):
    content = content.encode() if isinstance(content, str) else content
    for where, length, inserted, keeps_the_size in edits:
        start = int(where * len(content))
        content = content[:start] + inserted + content[start + (len(inserted) if keeps_the_size else length) :]
    scratch.write_bytes(content[: int((1 - kept**4) * len(content))])
    with suppress(FileFormatError):
        assert all(np.isfinite(spectrum.value).all() for spectrum in read_spectra(scratch))
    with suppress(FileFormatError):
        assert np.isfinite(read_record(scratch).voltage).all()


PAIRS = "ca.issue_149 cp.issue_149 gcpl.issue_149 mb.issue_95 geis.issue_149 mb.issue_149 peis.issue_225.ewe_ece"


@pytest.mark.parametrize("name", PAIRS.split())
def test_each_mpr_equals_its_text_export(measured, name):
    paths = [measured / f"yadg/{name}.{kind}" for kind in ("mpr", "mpt")]
    if name.startswith(("geis", "peis", "mb.issue_149")):
        for ours, theirs in zip(*map(read_spectra, paths), strict=True):
            np.testing.assert_allclose([ours.frequency, ours.value], [theirs.frequency, theirs.value], rtol=3e-7)
    if not name.startswith(("geis", "peis")):
        ours, theirs = (read_record(path, columns={"time": "time/s"}) for path in paths)
        for channel in ("time", "current", "voltage"):
            np.testing.assert_allclose(getattr(ours, channel), getattr(theirs, channel), rtol=3e-7)


@pytest.mark.parametrize(
    ("name", "sweeps", "points", "first", "last"),
    [
        ("yadg/geis.mpr", 61, 2499, -42.986954 - 80.752533j, 1877.2117 - 1450.1073j),
        ("hybrid-drt/PEIS_SSB.mpr", 1, 89, 49.00869 - 16.16077j, 2416.7048 - 454.96017j),
        ("zahner/rc-data.ism", 1, 75, 29038.582 - 1031097.4j, 99513834 - 1933631.4j),
        ("nomad-hzb/11_PEIS_700mV.pssession", 1, 64, 108.62607 - 1.1922329j, 2477.2258 - 1880.8957j),
        ("pyimpspec/data.idf", 1, 29, 109.009 - 26.5557j, 645.479 - 90.6181j),
        ("pyimpspec/data.dfr", 1, 29, 109.00918 - 26.55568j, 645.4787 - 90.618128j),
        ("pyimpspec/data.ods", 4, 116, 109.00918 - 26.55568j, 645.4787 - 90.618128j),
        ("pyimpspec/data.P00", 1, 29, 109 - 26.556j, 645.5 - 90.618j),
        ("pyimpspec/data.i2b", 1, 29, 109.00918 - 26.55568j, 645.4787 - 90.618128j),
        ("pybop/18650_LG_3500_MJ1_EIS_anode_discharge.parquet", 36, 2592, 5.806409 - 6.383691j, 0.699773 - 0.572336j),
        ("zfitpy/E4990A-example1.csv", 1, 201, 0.091543962 + 1.2474634j, 1.804343 + 59.257748j),
        ("nrel/DensoData_EIS_vSOCvT.csv", 87, 6003, 0.0027733594 + 0.02398223j, 0.0029721 - 0.0012018j),
        ("equivalentcircuits/example_measurements.csv", 1, 20, 5919.9008 - 15.794827j, 65.932735 - 392.50667j),
        ("datalab/PalmSense_test_datalab_EIS.csv", 2, 82, 759.024 - 138.177j, 7909 - 8433j),
        ("impedance-py/exampleDataCHInstruments.txt", 1, 73, 98.91 - 2.748j, 5685 - 15860j),
        ("impedance-py/exampleDataParstat.txt", 1, 31, -0.0004981628 + 0.017514348j, 0.027094649 - 0.0039979108j),
        ("impedance-py/exampleDataPowersuite.txt", 1, 30, 423929.46 - 49014.063j, -470.54113 - 1397.7358j),
        ("impedance-py/exampleDataVersaStudio.par", 1, 61, 55.31571 + 4.575431j, 1516.313 - 122.8279j),
        ("kollmeyer-18650pf/3541_EIS00007.csv", 1, 54, 0.02150248 + 0.00929711j, 0.04938912 - 0.0236957j),
    ],
)
def test_measured_spectra(measured, name, sweeps, points, first, last):
    spectra = read_spectra(measured / name)
    assert (len(spectra), sum(one.frequency.size for one in spectra)) == (sweeps, points)
    assert (spectra[0].value[0], spectra[-1].value[-1]) == pytest.approx((first, last), rel=2e-6)


@pytest.mark.parametrize(
    ("name", "count", "last"),
    [
        ("nomad-hzb/21-cp-625ma-5min.isw", 301, (300, 0.625, 1.5072)),
        ("squidstat/chrono_constant_potential.csv", 6925, (415500, -5.76449e-06, 0.199469)),
        ("datalab/arbin_example.bdf.csv", 2150, (345733.39, 0, 3.872108)),
    ],
)
def test_measured_records(measured, name, count, last):
    record = read_record(measured / name)
    assert record.time.size == count
    assert (record.time[-1], record.current[-1], record.voltage[-1]) == pytest.approx(last, rel=1e-6)
