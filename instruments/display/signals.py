"""Charts of current and voltage against time."""

from typing import TYPE_CHECKING

import numpy as np

from instruments.display.charts import FREQUENCY, TIME, Axis, Chart, Curve, Panel

if TYPE_CHECKING:
    from instruments.excitation.waveform import Waveform
    from instruments.record import Record

CURRENT, VOLTAGE = Axis("Current", "A"), Axis("Voltage", "V")
_MOST_SAMPLES = 6000  # beyond which a signal is drawn as its envelope
_SLICES = 1000  # of an envelope: about one for each pixel
_STRAY = 3  # times the middle half of the record, by which a row must lie off its middle to be left out


def record_chart(record: "Record") -> Chart:
    restarts = bool(record.segments) and not record.program
    time = np.arange(record.time.size, dtype=float) if restarts else record.time - record.time[:1]
    # A few stray rows far from the rest would squeeze the signal out of sight.
    low, middle, high = np.percentile(time[:: 1 + time.size // _MOST_SAMPLES], [25, 50, 75]) if time.size else (0, 0, 0)
    shown = np.abs(time - middle) <= _STRAY * (high - low)
    axis = Axis("Sample", is_count=True) if restarts else TIME
    panels = [
        Panel(axis, channel, [signal_curve(time[shown], values[shown])])
        for channel, values in ((CURRENT, record.current), (VOLTAGE, record.voltage))
    ]
    envelope = ", drawn as their envelope" if time.size > _MOST_SAMPLES else ""
    caption = f"Current and voltage: {time.size:,} samples{envelope}."
    return Chart("record", caption, panels, [[0], [1]], height=0.6, shared_x=(0, 1))


def waveform_chart(waveform: "Waveform", offset: float = 0.0, unit: str = "") -> Chart:
    """`unit` is amperes or volts, if that is known."""
    time = np.arange(waveform.values.size) / waveform.sample_rate
    tones = Curve(waveform.frequencies, waveform.amplitudes, "dots")
    panels = [
        Panel(TIME, Axis("One period", unit), [signal_curve(time, offset + waveform.values)]),
        Panel(FREQUENCY, Axis("Amplitude", unit, limits=(0, 1.1 * waveform.amplitudes.max(initial=0) or 1)), [tones]),
    ]
    return Chart("waveform", "One period of the excitation, and the amplitude of each of its tones.", panels)


def signal_curve(time: np.ndarray, values: np.ndarray) -> Curve:
    if time.size <= _MOST_SAMPLES:
        return Curve(time, values, size=0.7)
    starts = np.linspace(0, time.size, _SLICES, endpoint=False).astype(int)
    return envelope_curve(time[starts], np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts))


def envelope_curve(time: np.ndarray, low: np.ndarray, high: np.ndarray) -> Curve:
    return Curve(time, (low + high) / 2, "band", bounds=(low, high))
