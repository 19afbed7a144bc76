"""The public plots. They take what a user has in hand, and draw it with Matplotlib."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from estimators.analysis import Analysis
from estimators.diagnosis.diagnosing import diagnose
from estimators.diagnosis.verdict import Diagnosis
from estimators.inputs import RecordLike, SpectrumLike, also_as_arrays, as_record, as_spectrum, is_a_pair, spectra_in
from estimators.plots.diagnosis import response_panel
from estimators.plots.errors import error_map_panel
from estimators.plots.fits import fitted_line, measured_of
from estimators.plots.spectra import Shown, bode_panels, nyquist_panel, snapshots_of
from estimators.result import Impedance
from estimators.spectra.fitting.result import CircuitFit
from instruments.display.charts import Chart, Panel
from instruments.display.drawing import Look, plot
from instruments.display.signals import record_chart
from instruments.display.style import COLOURS, IN_ORDER, colour_at

_MOST_IN_A_LEGEND = 12  # of more spectra, an even selection is named

Drawable = SpectrumLike | CircuitFit
Drawables = Drawable | Sequence[Drawable] | Mapping[str, Drawable]


@also_as_arrays(2)
def plot_nyquist(
    result: Drawables,
    truth: Drawable | None = None,
    axes: Axes | None = None,
    *,
    label: str | Sequence[str] | None = None,
    color: Any = None,
    times: Sequence[float] | None = None,
    **options: Any,
) -> Axes:
    """Draw -Im Z against Re Z on equal scales, with the decades of frequency marked.

    Values from before the correction for an instrument's timing are grey crosses, and very uncertain ones are faint.

    Parameters
    ----------
    result
        A spectrum in any form that `fit_circuit` takes, or a `CircuitFit`, which is drawn with its data. A list or a
        dictionary of those is overlaid in different colours, and the keys of a dictionary are the labels.
    truth
        A spectrum or a `CircuitFit` to draw as a line.
    axes
        Where to draw; by default on a new figure. What they hold already stays, and so does its unit.
    label, color
        As in Matplotlib. For a list of results, each may be a list too.
    times
        The seconds at which a time course is shown. By default they are up to four between which it changes most.
    **options
        Other properties of the points, such as `marker` or `alpha`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import eisbench as eb
    >>> fit = eb.fit_circuit(eb.sample_file("spectrum"), "L0-R0-p(R1,CPE1)-p(R2-W2,C2)")
    >>> axes = eb.plot_nyquist(fit, label="25 °C")
    >>> axes.get_xlabel()
    'Re Z (mΩ)'
    """
    shown, look = _overlay(result, truth, label, color, times, options)
    return _plot([nyquist_panel(shown)], options.pop("ax", axes), look, height=1.2)[0]


@also_as_arrays(2)
def plot_bode(
    result: Drawables,
    truth: Drawable | None = None,
    axes: Sequence[Axes] | None = None,
    *,
    label: str | Sequence[str] | None = None,
    color: Any = None,
    times: Sequence[float] | None = None,
    **options: Any,
) -> Sequence[Axes]:
    """Draw the modulus and the phase against frequency, with their 95 % bounds.

    Parameters
    ----------
    result, truth, label, color, times, **options
        As for `plot_nyquist`.
    axes
        Two of them, for the modulus and the phase; by default those of a new figure.

    Returns
    -------
    list of matplotlib.axes.Axes
        The two that were drawn on.

    Examples
    --------
    >>> import eisbench as eb
    >>> modulus, phase = eb.plot_bode(([1, 10, 100], [9 - 1j, 6 - 3j, 2 - 1j]), color="black")
    >>> phase.get_ylabel()
    'Phase (°)'
    """
    shown, look = _overlay(result, truth, label, color, times, options)
    return _plot(bode_panels(shown), options.pop("ax", axes), look, height=0.7)


def plot_error_map(result: Impedance, truth: Impedance, axes: Axes | None = None, *, colorbar: bool = True) -> Axes:
    """Draw the relative error over frequency and time. Points that the method declined are grey.

    Parameters
    ----------
    result
        An estimate.
    truth
        The exact impedance over time on the same points, as `run.truth.of(result)` gives it.
    axes
        Where to draw; by default on a new figure.
    colorbar
        Whether to draw the scale, which runs from 0.01 to 10 %.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import eisbench as eb
    >>> run = eb.run("ageing")
    >>> result = run.results["operando"]
    >>> eb.plot_error_map(result, run.truth.of(result)).get_ylabel()
    'Frequency (Hz)'
    """
    panel = error_map_panel(as_spectrum(result), as_spectrum(truth))
    if panel.shading and not colorbar:
        panel = replace(panel, shading=replace(panel.shading, axis=replace(panel.shading.axis, name="")))
    return _plot([panel], axes, Look())[0]


@also_as_arrays(3)
def plot_signals(
    record: RecordLike,
    axes: Sequence[Axes] | None = None,
    *,
    label: str | None = None,
    color: Any = None,
    **options: Any,
) -> Sequence[Axes]:
    """Draw current and voltage against time. A long record is drawn as its envelope.

    Parameters
    ----------
    record
        A record in any form that `analyze` takes.
    axes
        Two of them, for the current and the voltage; by default those of a new figure.
    label, color, **options
        As in Matplotlib.

    Returns
    -------
    list of matplotlib.axes.Axes
        The two that were drawn on.

    Examples
    --------
    >>> import eisbench as eb
    >>> current, voltage = eb.plot_signals(eb.sample_file("record"))
    >>> voltage.get_ylabel()
    'Voltage (V)'
    """
    return plot(record_chart(as_record(record)), options.pop("ax", axes), Look(label, color, options))


def plot_spectrum(diagnosis: Diagnosis | Analysis | RecordLike, axes: Axes | None = None, **options: Any) -> Axes:
    """Draw the Fourier spectrum of a record's response: its tones, its detection lines and the noise between them.

    For an impedance spectrum, use `plot_nyquist` or `plot_bode`.

    Parameters
    ----------
    diagnosis
        A `Diagnosis`, an `Analysis`, or a record to be diagnosed.
    axes
        Where to draw; by default on a new figure.
    **options
        The `label`, the `color` and other properties of the tones' points, as in Matplotlib.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import eisbench as eb
    >>> eb.plot_spectrum(eb.sample_file("record")).get_xlabel()
    'Frequency (Hz)'
    """
    found = diagnosis.diagnosis if isinstance(diagnosis, Analysis) else diagnosis
    if found is None or isinstance(found, Impedance):
        raise TypeError("`plot_spectrum` draws a diagnosis of samples. For an impedance, use `plot_nyquist`.")
    panel = response_panel(found if isinstance(found, Diagnosis) else diagnose(found))
    axes, look = options.pop("ax", axes), Look(options.pop("label", None), options.pop("color", None), options)
    return _plot([panel], axes, look, height=1.2)[0]


def _plot(panels: Sequence[Panel], axes: Any, look: Look, height: float = 1.0) -> list[Axes]:
    """One over another."""
    numbers = range(len(panels))
    return plot(Chart("", "", panels, [[number] for number in numbers], height, numbers), axes, look)


def _overlay(
    result: Any, truth: Any, label: Any, color: Any, times: Sequence[float] | None, options: dict[str, Any]
) -> tuple[list[Shown], Look]:
    """A label and a colour for all go into the look, and those for each result into what is shown."""
    from matplotlib.colors import is_color_like, to_hex

    if isinstance(truth, Axes) or (isinstance(truth, Sequence | np.ndarray) and isinstance(truth[0], Axes)):
        raise TypeError("The second argument is a truth or a fit. Give the axes by name, as in `axes=ax`.")
    color = options.pop("c", color)
    line = None
    if truth is not None:
        line = fitted_line(truth) if isinstance(truth, CircuitFit) else as_spectrum(truth)
    named = _named(result)
    labels = [name for name, _ in named]
    if label is not None and not np.isscalar(label):
        labels, label = _one_each(label, len(named), "labels"), None
    colours: list[str | None] = [None] * len(named)
    if color is not None and not is_color_like(color):
        colours, color = [to_hex(one) for one in _one_each(color, len(named), "colours")], None
    elif color is None and len(named) > len(COLOURS):  # so many are told apart by their order
        colours = [colour_at(IN_ORDER, share) for share in np.linspace(0, 1, len(named))]
        in_the_legend = np.linspace(0, len(named) - 1, _MOST_IN_A_LEGEND).round()
        labels = [name if place in in_the_legend else "" for place, name in enumerate(labels)]

    shown: list[Shown] = []
    for (_, one), name, colour in zip(named, labels, colours):
        if isinstance(one, CircuitFit):
            own_line: Impedance | None = fitted_line(one)
            spectrum = measured_of(one) or fitted_line(one)
        else:  # The truth is drawn once, with the first spectrum.
            spectrum, own_line = one, None if shown else line
        for snapshot in snapshots_of(spectrum, own_line, times):
            text = ", ".join(filter(None, [str(name), snapshot.label]))
            shown.append(replace(snapshot, colour=colour or len(shown), label=text))
    return shown, Look(None if label is None else str(label), color, options)


def _named(result: Any) -> list[tuple[str, Impedance | CircuitFit]]:
    """Each spectrum or fit, with a label if there are several."""
    if isinstance(result, Mapping):
        items = [(str(name), one) for name, one in result.items()]
    elif isinstance(result, list | tuple) and result and not is_a_pair(result):
        items = [(_name_of(one, number) if len(result) > 1 else "", one) for number, one in enumerate(result, 1)]
    else:
        items = [("", result)]
    named: list[tuple[str, Impedance | CircuitFit]] = []
    for name, item in items:
        parts: Sequence[Impedance | CircuitFit] = [item] if isinstance(item, CircuitFit) else spectra_in(item)
        for number, part in enumerate(parts, 1):
            named.append((f"{name} sweep {number}".strip() if len(parts) > 1 else name, part))
    return named


def _name_of(item: Any, number: int) -> str:
    if isinstance(item, str | Path):
        return Path(item).name
    if isinstance(item, CircuitFit):
        return f"{number}: {item.circuit}"
    return f"{number} {getattr(item, 'method', '')}".strip()


def _one_each(values: Sequence[Any], count: int, what: str) -> list[Any]:
    if isinstance(values, str):
        raise ValueError(f"'{values}' is no colour that Matplotlib knows.")
    if len(values) != count:
        raise ValueError(f"There are {count} spectra to draw, and {len(values)} {what}.")
    return list(values)
