"""Functions take what a user has in hand, and results can be shown and cut."""

import numpy as np
import pandas as pd
import pytest

import eisbench as eb

FREQUENCY = np.geomspace(1e3, 0.1, 21)
Z = 10 + 100 / (1 + 2j * np.pi * FREQUENCY * 0.01)
CIRCUIT = "R0-p(R1,C1)"
TIME = np.arange(4000) / 1000
CURRENT = np.sin(2 * np.pi * 5 * TIME) + np.sin(2 * np.pi * 35 * TIME)
VOLTAGE = 3 + 0.02 * CURRENT + np.random.default_rng(0).normal(0, 1e-6, TIME.size)


@pytest.fixture
def spectrum_file(tmp_path):
    eb.write_spectrum(eb.Impedance(FREQUENCY, Z), path := tmp_path / "cell.csv")
    return path


def test_the_forms_of_a_spectrum(spectrum_file):
    forms = [
        (eb.Impedance(FREQUENCY, Z),),
        (spectrum_file,),
        (str(spectrum_file),),
        (eb.read_spectra(spectrum_file),),
        ((FREQUENCY, Z),),
        (FREQUENCY, Z),
        (list(FREQUENCY), pd.Series(Z)),
        (pd.DataFrame({"freq (kHz)": FREQUENCY / 1000, "Re Z": Z.real, "-Im Z": -Z.imag}),),
        (pd.DataFrame({"f": FREQUENCY, "Z": Z}),),
        (pd.DataFrame({"f": FREQUENCY, "Z (mOhm)": 1000 * Z}),),
        (eb.Impedance(FREQUENCY, Z).to_pandas(),),
    ]
    for form in forms:
        assert eb.fit_circuit(*form, CIRCUIT).values == pytest.approx({"R0": 10, "R1": 100, "C1": 1e-4})
    assert eb.kramers_kronig(FREQUENCY, Z).passed and eb.z_hit(spectrum_file).max_residual < 0.1
    assert eb.relaxation_times(FREQUENCY, Z).peaks[0].resistance == pytest.approx(100, rel=0.02)
    assert eb.compare_circuits(FREQUENCY, Z, ["R0-C1", CIRCUIT]).fits[0].circuit == CIRCUIT


def test_a_list_of_spectra_is_a_series_of_sweeps(spectrum_file):
    fit = eb.fit_circuit([spectrum_file, (FREQUENCY, 2 * Z), eb.Impedance(FREQUENCY, 3 * Z)], CIRCUIT)
    assert fit.to_pandas()[["sweep", "R1"]].to_numpy() == pytest.approx(np.array([[1, 100], [2, 200], [3, 300]]))
    with pytest.raises(eb.EstimationError, match="one at a time"):
        eb.kramers_kronig([(FREQUENCY * factor, Z) for factor in (1, 1.1, 1.2)])


def test_what_is_amiss_in_the_reading_reaches_the_result(tmp_path):
    eb.write_spectrum(eb.Impedance(FREQUENCY, Z.conj()), path := tmp_path / "mirrored.csv")
    for given in (path, (FREQUENCY, Z.conj())):
        results = [eb.fit_circuit(given, CIRCUIT), eb.kramers_kronig(given), eb.relaxation_times(given)]
        assert all("looks mirrored" in one.warnings[0] for one in [*results, eb.compare_circuits(given, [CIRCUIT])])
    assert eb.fit_circuit({"a": (FREQUENCY, Z), "b": (FREQUENCY, 2 * Z)}, CIRCUIT).time.size == 2


def test_the_forms_of_a_record(tmp_path):
    eb.write_record(record := eb.Record(TIME, CURRENT, VOLTAGE), path := tmp_path / "record.csv")
    frame = pd.DataFrame({"t (s)": TIME, "I (mA)": 1000 * CURRENT, "U (V)": VOLTAGE})
    for form in [(path,), (TIME, CURRENT, VOLTAGE), ((TIME, CURRENT, VOLTAGE),), (frame,), (record.to_pandas(),)]:
        assert eb.estimate(*form, "fft").value == pytest.approx(0.02, rel=1e-4)
    assert eb.find_excitation(path).frequency == pytest.approx([5, 35])
    assert eb.diagnose(path).verdict == eb.analyze(TIME, CURRENT, VOLTAGE).diagnosis.verdict == "LTI"


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: eb.fit_circuit(Z, CIRCUIT), "not ndarray"),
        (lambda: eb.fit_circuit(None, CIRCUIT), "not NoneType"),
        (lambda: eb.fit_circuit((FREQUENCY, Z.real, Z.imag), CIRCUIT), "two arrays"),
        (lambda: eb.fit_circuit((FREQUENCY, Z), CIRCUIT, initial=[1, 2, 3]), "dictionary"),
        (lambda: eb.run("multisine", methods="fft"), "as a list"),
        (lambda: eb.plot_nyquist((FREQUENCY, Z), labels=["a"]), "no 'labels'"),
        (lambda: eb.fit_circuit(Z, FREQUENCY, CIRCUIT), "frequencies first"),
        (lambda: eb.fit_circuit((FREQUENCY, Z), ["R0"]), "as a string"),
        (lambda: eb.kramers_kronig(eb.Record(TIME, CURRENT, VOLTAGE)), "analyze"),
        (lambda: eb.analyze(eb.Impedance(FREQUENCY, Z)), "samples"),
        (lambda: eb.estimate(CURRENT, "fft"), "time, current, voltage"),
        (lambda: eb.plot_nyquist(3.0), "not float"),
        (lambda: eb.plot_spectrum(eb.Impedance(FREQUENCY, Z)), "plot_nyquist"),
        (lambda: eb.write_spectrum((FREQUENCY, Z), "never.csv"), "Impedance"),
        (lambda: eb.write_record(CURRENT, "never.csv"), "Record"),
        (lambda: eb.run({"cell": {}}), "not dict"),
        (lambda: eb.save_run("multisine", "never"), "`run` returns"),
        (lambda: eb.cases_of(None), "not NoneType"),
        (lambda: eb.VirtualPotentiostat("battery"), "builtin_cell"),
        (lambda: eb.VirtualPotentiostat(eb.builtin_cell("dummy")).check([eb.Step("rest", 1)]), "Program"),
        (lambda: eb.Step("current", 1, waveform=CURRENT), "Waveform"),
        (lambda: eb.Program(100, ["rest"]), "Step"),
    ],
)
def test_a_wrong_type_gets_a_message(call, complaint):
    with pytest.raises(TypeError, match=complaint):
        call()


def test_an_impedance_needs_no_std():
    assert np.isnan(eb.Impedance(FREQUENCY, Z).std).all() and np.isnan(eb.Impedance(FREQUENCY, Z, None).std).all()
    assert list(eb.Impedance([1, 2], [3, 4], 0.5).std) == [0.5, 0.5]
    with pytest.raises(eb.EstimationError, match="cannot be complex"):
        eb.Impedance(Z, FREQUENCY)


def test_a_cut_keeps_every_part_on_the_same_points():
    time, value = np.arange(5.0), np.outer(np.arange(1, 6), Z)
    plain = eb.Impedance(FREQUENCY, value, 0.1 * np.abs(value), time)
    changes = [
        eb.Change(kind="step", time=t, duration=1, size=1, frequency=1, difference=1, band=(1, 2)) for t in (0, 2)
    ]
    parts = {"raw": plain, "harmonics": {2: plain}, "levels": {"noise": value.real}, "noise_std": plain.std}
    whole = eb.Impedance(FREQUENCY, value, plain.std, time, **parts, slow={"charge_c": 7 * time}, changes=changes)

    cut, expected = whole.cut(band=(100, 1), time=(1, None)), value[1:, 5:16]
    for values in (cut.value, cut.raw.value, cut.harmonics[2].value):
        np.testing.assert_array_equal(values, expected)
    np.testing.assert_array_equal([cut.levels["noise"], cut.noise_std], [expected.real, 0.1 * np.abs(expected)])
    assert list(cut.slow["charge_c"]) == [7, 14, 21, 28] and cut.changes == changes[1:]
    with pytest.raises(eb.EstimationError, match="from 0 to 4 s"):
        whole.cut(time=(10, 20))
    with pytest.raises(eb.EstimationError, match="only by band"):
        whole.at(0).cut(time=(0, 1))
