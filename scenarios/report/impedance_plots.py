"""Plots of estimates. The truth, where there is one, is a line on the same points; the estimate is dots."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from estimators import Impedance
from scenarios.report.course_plots import broken_at_pauses, mark_changes
from scenarios.report.style import BLUE, COLOURS, GREY, INK, logarithmic, new_axes, prefixed, time_unit
from scenarios.scoring import rms


def plot_bode(result: Impedance, truth: Impedance | None = None, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """Modulus and phase with their 95 % bounds, on two axes. Of a series, four times are shown."""
    axes = new_axes(2, sharex=True) if axes is None else axes
    scale, unit = prefixed(result.value, "Ω")
    for spectrum, exact, colour, label in _spectra(result, truth):
        modulus, phase = np.abs(spectrum.value), np.degrees(np.angle(spectrum.value))
        bounds = (spectrum.bound / scale, np.degrees(np.minimum(spectrum.bound / modulus, np.pi)))
        for one, values, bound in zip(axes, (modulus / scale, phase), bounds):
            one.plot(
                spectrum.frequency, values, "o", color=colour, label=label, markersize=3.5 if values.size < 300 else 1
            )
            limits = one.dataLim.frozen()
            one.vlines(spectrum.frequency, values - bound, values + bound, color=colour, linewidth=0.8, alpha=0.6)
            one.dataLim.set(limits)
        if exact:
            order = np.argsort(exact.frequency)
            for one, values in zip(axes, (np.abs(exact.value) / scale, np.degrees(np.angle(exact.value)))):
                one.plot(exact.frequency[order], values[order], color=colour if label else INK, linewidth=1)
    axes[0].set_ylabel(f"|Z| ({unit})")
    axes[1].set(xlabel="Frequency (Hz)", ylabel="Phase (°)")
    logarithmic(axes[0], "xy" if np.nanmax(np.abs(result.value)) > 30 * np.nanmin(np.abs(result.value)) else "x")
    logarithmic(axes[1], "x")
    return axes


def plot_nyquist(result: Impedance, truth: Impedance | None = None, axes: Axes | None = None) -> Axes:
    """On equal scales. Values before the correction for timing are grey, and very uncertain ones faint."""
    axes = new_axes() if axes is None else axes
    scale, unit = prefixed(result.value, "Ω")
    for n, (raw, *_) in enumerate(_spectra(result.raw, None) if result.raw else ()):
        axes.plot(raw.value.real / scale, -raw.value.imag / scale, "x", color=GREY, label=None if n else "raw")
    for spectrum, exact, colour, label in _spectra(result, truth):
        points, size = spectrum.value.conj() / scale, 3.5 if spectrum.value.size < 300 else 1
        # Points that are both rough and far rougher than the best would hide the shape.
        relative = np.nan_to_num(spectrum.std / np.abs(spectrum.value))
        weak = relative > max(0.01, 4 * np.percentile(relative, 10))
        axes.plot(points.real[weak], points.imag[weak], "o", color=colour, markersize=size / 2, alpha=0.3)
        axes.plot(points.real[~weak], points.imag[~weak], "o", color=colour, label=label or "data", markersize=size)
        if exact:
            value = exact.value[np.argsort(exact.frequency)] / scale
            axes.plot(value.real, -value.imag, color=colour if label else INK, linewidth=1)
    if truth:
        axes.plot(
            [],
            [],
            color=INK,
            linewidth=1,
            label="truth" if truth.method in ("small-signal", "best-linear") else truth.method,
        )
    axes.set(xlabel=f"Re Z ({unit})", ylabel=f"\N{MINUS SIGN}Im Z ({unit})")
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend(ncols=3, loc="upper left", columnspacing=0.8, handletextpad=0.2)
    return axes


def plot_error_map(result: Impedance, truth: Impedance, axes: Axes | None = None, *, colorbar: bool = True) -> Axes:
    """The relative error over frequency and time. Declined points are grey."""
    axes = new_axes() if axes is None else axes
    assert truth.time is not None
    per_unit, unit = time_unit(truth.time[-1])
    error = np.clip(100 * np.abs(result.value / truth.value - 1), 1e-3, None)
    middles = np.log(truth.frequency)
    edges = np.exp(np.concatenate([middles[:1] - 0.2, (middles[1:] + middles[:-1]) / 2, middles[-1:] + 0.05]))
    times = np.concatenate([truth.time[:1], (truth.time[1:] + truth.time[:-1]) / 2, truth.time[-1:]])
    mesh = axes.pcolormesh(times / per_unit, edges, error.T, norm=LogNorm(0.01, 10), cmap="magma_r")
    axes.set(xlabel=f"Time ({unit})", ylabel="Frequency (Hz)", facecolor=GREY)
    axes.grid(False)
    logarithmic(axes, "y")
    if colorbar:
        bar = axes.figure.colorbar(
            mesh, cax=axes.inset_axes((1.04, 0, 0.04, 1)), label="Error (%)", extend="both", format="%g"
        )
        bar.minorticks_off()
    return axes


def plot_errors(pairs: Mapping[str, tuple[Impedance, Impedance]], axes: Axes) -> None:
    """Each method's rms error by frequency, with the raw error dotted."""
    for colour, (name, (result, truth)) in zip(COLOURS * 3, pairs.items()):
        rows = (
            slice(None)
            if result.time is None and truth.time is None
            else slice(2, -2)
            if len(truth.value) > 40
            else slice(None)
        )
        order = np.argsort(result.frequency)
        for one, style, label in ((result, "-", name), (result.raw, ":", None)):
            if one:
                error = np.atleast_2d(one.value / truth.value - 1)[rows].T[order]
                axes.plot(
                    result.frequency[order],
                    [100 * rms(column) + 1e-12 for column in error],
                    style,
                    color=colour,
                    label=label,
                    marker="." * (order.size < 3),
                )
    if any(result.raw for result, _ in pairs.values()):
        axes.plot([], [], ":", color=INK, label="raw")
    axes.set(xlabel="Frequency (Hz)", ylabel="Error, rms (%)")
    logarithmic(axes, "xy")
    axes.legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0, columnspacing=0.8)


def plot_course(results: Mapping[str, Impedance], truth: Impedance | None, frequency: float, axes: Axes) -> None:
    """The modulus at one frequency against time, by several methods, with the first one's 95 % bounds."""
    first = next(iter(results.values()))
    (scale, unit), (per_unit, time_name) = (
        prefixed(first.value[:, np.abs(first.frequency - frequency).argmin()], "Ω"),
        time_unit(np.max(np.asarray(first.time))),
    )
    for colour, (name, result) in [*zip(COLOURS * 3, results.items()), *([(INK, ("truth", truth))] if truth else [])]:
        column, time = np.abs(result.frequency - frequency).argmin(), np.asarray(result.time) / per_unit
        modulus, bound = np.abs(result.value[:, column]) / scale, result.bound[:, column] / scale
        time, modulus, bound = broken_at_pauses(time, time, modulus, bound)
        mark_changes(result.changes or (), per_unit, axes)
        axes.plot(
            time,
            modulus,
            "--" if result is truth else "-",
            color=colour,
            label=name,
            linewidth=1.2,
            zorder=3 if result is first or result is truth else 2,
        )
        if result is first:
            axes.fill_between(
                time, np.maximum(modulus - bound, 0), modulus + bound, color=colour, alpha=0.25, linewidth=0
            )
    axes.set(xlabel=f"Time ({time_name})", ylabel=f"|Z| at {frequency:.3g} Hz ({unit})")


def plot_harmonic(order: int, result: Impedance, truth: Impedance | None, axes: Axes) -> None:
    """The real and imaginary parts of Z_hh with their 95 % bounds; of a series, the real part."""
    scale, unit = prefixed(np.nanmedian(np.abs(result.value)) * 3 if np.isfinite(result.value).any() else 1, "Ω")
    parts = {"real": np.real, "imaginary": np.imag} if result.time is None else {"": np.real}
    for spectrum, exact, own_colour, label in _spectra(result, truth):
        for (name, part), other_colour in zip(parts.items(), COLOURS):
            colour, rising = own_colour if label else other_colour, np.argsort(spectrum.frequency)
            axes.errorbar(
                spectrum.frequency,
                part(spectrum.value) / scale,
                spectrum.bound / scale,
                fmt="o",
                color=colour,
                label=label or name,
                linewidth=0.8,
            )
            if exact:
                axes.plot(exact.frequency[rising], part(exact.value)[rising] / scale, color=colour, linewidth=1)
    name = f"{'' if result.time is None else 'Re '}Z{'₂₃'[order - 2] * 2}" if order < 4 else f"Harmonic {order}"
    axes.set(xlabel="Frequency (Hz)", ylabel=f"{name} ({unit}/A{'²' * (order == 3)})")
    logarithmic(axes, "x")
    axes.legend(ncols=4, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0, columnspacing=0.6, handletextpad=0.1)


def plot_harmonic_course(order: int, result: Impedance, axes: Axes) -> None:
    """A harmonic of one tracked sine, as a share of the response's fundamental."""
    assert result.time is not None
    (per_unit, unit), harmonic = time_unit(result.time[-1]), result.harmonics[order]
    share = 100 * result.levels[f"harmonic_{order}"][:, 0]
    bound = share * harmonic.bound[:, 0] / np.abs(harmonic.value[:, 0])
    axes.plot(result.time / per_unit, share, color=BLUE, linewidth=1.2)
    axes.fill_between(
        result.time / per_unit, np.maximum(share - bound, 0), share + bound, color=BLUE, alpha=0.25, linewidth=0
    )
    channel = "current" if result.potentiostatic else "voltage"
    axes.set(xlabel=f"Time ({unit})", ylabel=f"Harmonic {order} of the {channel} (%)")


def _spectra(result: Impedance, truth: Impedance | None) -> Iterator[tuple[Impedance, Impedance | None, str, str]]:
    """What to draw: estimate, truth, colour and label."""
    if result.time is None:
        yield result, truth and (truth if truth.time is None else truth.at(truth.time.mean())), BLUE, ""
        return
    times = result.time[np.isfinite(result.value).any(axis=1)]
    per_unit, unit = time_unit(result.time[-1])
    for colour, time in zip(
        COLOURS, np.unique(np.quantile(times, [0.03, 0.15, 0.4, 0.95], method="nearest")) if times.size else ()
    ):
        yield result.at(time), truth and truth.at(time), colour, f"{time / per_unit:.3g} {unit}"
