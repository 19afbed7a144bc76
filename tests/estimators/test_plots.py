"""What the plots draw, and how results show in a notebook."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex
from showing import assert_shown

import eisbench as eb
from estimators.plots.courses import course_chart
from estimators.plots.schematic import schematic_of
from estimators.plots.spectra import snapshots_of

FREQUENCY = np.geomspace(1e3, 0.1, 21)
Z = 0.01 + 0.1 / (1 + 2j * np.pi * FREQUENCY * 0.01)


@pytest.fixture(autouse=True)
def without_a_screen():
    matplotlib.use("agg")
    yield
    plt.close("all")


def dots(axes):
    return [line for line in axes.lines if line.get_marker() == "o" and line.get_label() != "decades"]


def legend(axes):
    return [text.get_text() for text in axes.get_legend().texts]


def test_a_nyquist_plot_has_the_values_and_marks_the_decades():
    axes = eb.plot_nyquist(FREQUENCY, Z, label="fresh", color="red", marker="s")
    data, rings = axes.lines
    np.testing.assert_allclose(data.get_xydata(), 1000 * np.column_stack([Z.real, -Z.imag]))
    np.testing.assert_allclose(rings.get_xdata(), 1000 * Z.real[::-5])
    assert (to_hex(data.get_color()), data.get_marker(), legend(axes)[0]) == ("#ff0000", "s", "fresh")
    assert axes.get_xlabel() == "Re Z (mΩ)" and axes.get_aspect() == 1
    (ten,) = [text for text in axes.texts if text.get_text() == "10 Hz"]
    assert ten.xy == pytest.approx((1000 * Z[10].real, -1000 * Z[10].imag))


def test_a_second_plot_takes_another_colour_and_the_unit_of_the_first():
    modulus, _ = axes = eb.plot_bode((FREQUENCY, Z), label="small")
    eb.plot_bode((FREQUENCY, 100 * Z), axes=axes, label="large")
    small, large = dots(modulus)
    assert small.get_color() != large.get_color() and legend(modulus) == ["small", "large"]
    np.testing.assert_allclose(large.get_ydata(), 100 * small.get_ydata())
    assert modulus.get_ylim()[0] < small.get_ydata().min() and modulus.get_ylim()[1] > large.get_ydata().max()


def test_several_results_are_overlaid():
    spectra = [(FREQUENCY, size * Z) for size in (1, 2, 3)]
    axes = eb.plot_bode(dict(zip(["$a", "b$", "_c"], spectra)))[0]
    assert len({line.get_color() for line in dots(axes)}) == 3 and len(legend(axes)) == 3
    axes.figure.canvas.draw()
    axes = eb.plot_bode(spectra, label=["x", "y", "z"], color=["red", "blue", "k"])[0]
    assert [line.get_color() for line in dots(axes)] == ["#ff0000", "#0000ff", "#000000"] and legend(axes) == [*"xyz"]
    with pytest.raises(ValueError, match="3 spectra to draw, and 2 labels"):
        eb.plot_bode(spectra, label=["x", "y"])


def test_a_fit_is_drawn_with_its_data():
    fit = eb.fit_circuit((FREQUENCY, Z), "R0-p(R1,C1)")
    for axes in (eb.plot_nyquist(fit), eb.plot_nyquist((FREQUENCY, Z), fit), fit.plot()[0]):
        (line,) = [line for line in axes.lines if line.get_label() == "fit"]
        np.testing.assert_allclose(np.hypot(line.get_xdata() - 60, line.get_ydata()), 50, rtol=1e-6)
        np.testing.assert_allclose(dots(axes)[0].get_xdata(), 1000 * Z.real)


def test_axes_in_the_wrong_place_get_a_message():
    _, axes = plt.subplots()
    with pytest.raises(TypeError, match="axes=ax"):
        eb.plot_nyquist((FREQUENCY, Z), axes)
    with pytest.raises(ValueError, match="takes 2 axes"):
        eb.plot_bode((FREQUENCY, Z), axes=axes)
    assert eb.plot_nyquist((FREQUENCY, Z), ax=axes) is axes


def test_snapshots_fall_where_the_course_changes():
    time, rng = np.arange(500.0), np.random.default_rng(0)
    size = 1 + 0.3 * np.exp(-(((time - 431) / 3) ** 2)) + 0.1 * (time > 50)
    noisy = np.outer(size, Z) * (1 + 0.003 * rng.normal(size=(500, 21)))
    times = [one.hover["Time (s)"] for one in snapshots_of(eb.Impedance(FREQUENCY, noisy, 0.003 * np.abs(noisy), time))]
    assert times[0] < 50 and times[-1] > 450 and any(abs(one - 431) <= 1 for one in times)
    assert legend(eb.plot_bode(eb.Impedance(FREQUENCY, noisy, time=time), times=[7, 99])[0]) == ["7 s", "99 s"]


def test_snapshots_on_a_calendars_clock_get_different_labels():
    course = eb.Impedance(FREQUENCY, np.outer([1, 2, 3], Z), time=1.7e9 + np.array([0, 0.1, 0.2]))
    assert len({shown.label for shown in snapshots_of(course)}) == 3


def test_one_tone_is_drawn_once_and_its_band_stays_above_zero():
    tone = eb.Impedance([5], np.full((9, 1), 1 - 1j), 10, np.arange(9))
    modulus, phase = course_chart({"": tone}).panels
    assert (modulus.y.name, phase.y.name) == ("|Z| at 5 Hz", "Phase at 5 Hz")
    assert modulus.curves[0].bounds[0].min() == 0


@pytest.mark.parametrize("circuit", ["R0-p(C1,R1-Wo1)-L2", "tlz(R1,p(R2,CPE2),C3)-BV4", "p(Rlonglonglabel,RCDn1,G2)"])
def test_a_diagram_names_each_element_once_and_apart(circuit):
    drawn = schematic_of(circuit)
    places, names = zip(*drawn.labels)
    assert all(names.count(part.name) == 1 for part in eb.Circuit(circuit).parts)
    assert min(abs(a - b) for n, a in enumerate(places) for b in places[:n]) > 0.25
    points = np.concatenate(drawn.wires)
    assert (points.real.min(), points.real.max()) == pytest.approx((0, drawn.width))
    assert -drawn.below <= points.imag.min() and max(np.imag(places)) <= drawn.above


def test_every_result_is_short_and_has_a_table_and_a_plot():
    run = eb.run(eb.load_scenario("multisine", {"name": "<b>mine</b>"}))
    found, spectra = eb.analyze(eb.sample_file("record")), [(FREQUENCY, size * Z) for size in (1, 2)]
    results = [run, run.record, run.scores["fft"], run.diagnosis, run.record.program.steps[0].waveform]
    results += [found, found.impedance, found.excitation, eb.compare_circuits(spectra[0], ["R0-C1", "R0-p(R1,C1)"])]
    for given in (spectra[0], spectra):
        results += [eb.fit_circuit(given, "R0-p(R1,C1)"), eb.kramers_kronig(given), eb.z_hit(given)]
        results.append(eb.relaxation_times(given))
    for result in results:
        assert_shown(result)
    assert "&lt;b&gt;mine" in run._repr_html_() and len(repr(run.scenario)) < 200
    assert repr(eb.builtin_cell("dummy")) == "<Cell: R0-p(R1,C1)>"
    assert list(run.to_pandas().columns[:3]) == ["method", "time_s", "frequency_hz"]
