"""What is to be said of a record whose timing is not known, or not all of it.

Many instruments hold their drive for each sample and read at some instant of that step, which puts the upper tones
off. That is worth a warning if the instrument is known to do so, or if the spectrum has the shape that it gives.
Otherwise it is a note. A lag between the channels looks much like it, so only the likelier of the two is named.
"""

from dataclasses import replace

import numpy as np

from estimators.audit.lag import Lag, describe_lag, find_lag
from estimators.audit.networks import Spectrum, any_passive, cell, stepped_cell, with_inductance
from estimators.result import Impedance, list_frequencies
from instruments.record import Record

_TOLERATED_ERROR = 0.003  # relative; the accuracy that a corrected result reaches
_SAFE_BAND = 1 / 20  # of the sample rate; above it an arc too fast to show in the band may put a tone off
_LEAST_FIGURE = 0.01  # a smaller error would be printed as 0 %
_LARGEST_FIGURE = 0.5  # beyond this, a first-order estimate of the error is not worth quoting
_TELLING_BAND = 1 / 4  # of the sample rate; below it a staircase differs too little from a small inductance
_COST_OF_INDUCTANCE = 2.0  # in chi-square: what Akaike's criterion charges for one more parameter
_RESISTIVE = np.radians(20)  # a cell counts as resistive if its phase lags by less than this, well below the top
_WELL_BELOW = 10  # at the top frequency over this, even a whole sample's delay turns the phase by less than that
_NEARLY_A_SAMPLE = 0.8  # the delay of the top frequency; a series resistance of a fifth would keep it below this
_LONG_LAG = 0.5  # samples; a staircase gives more only if most of the resistance is late, which no series one is


def with_timing_remarks(result: Impedance, record: Record, given_lag: float = 0.0) -> Impedance:
    """The result with at most one remark: on a lag, on a staircase, or on timing that is not known.

    `result` is not yet corrected for the record's timing, but the `given_lag` is already taken out of it.
    """
    # The blocks of a sweep from a file each have a rate of their own.
    rate = record.sample_rate if record.program or not record.segments else None
    spectrum = Spectrum.of(result)
    if lag := _likely_lag(spectrum, record, rate):
        return result.remarked(warnings=[_lag_warning(lag, given_lag, spectrum, rate)])
    if rate is None or _is_timing_known(record):
        return result
    risk = _risk(result, rate)
    at_risk = result.frequency[(risk > _TOLERATED_ERROR) | (result.frequency > _SAFE_BAND * rate)]
    if not at_risk.size:
        return result
    if _is_known_to_step(record):
        cause = "its drive is a staircase"
    elif _shows_staircase(spectrum, rate):
        cause = "the spectrum has the shape that a staircase drive gives"
    else:
        remedy = "give --read-fraction" if spectrum.has_shape else "a higher sample rate lowers the error"
        note = f"The instrument's timing is not known, and its drive was taken as smooth. If it steps, {remedy}."
        return result.remarked(notes=[note])
    worst = np.clip(np.nanmax(risk), _LEAST_FIGURE, _LARGEST_FIGURE)
    sentences = [
        f"The instrument's timing is not known, and {cause}.",
        f"The result at {list_frequencies(at_risk)} may be off, at worst by {worst:.0%} or more.",
    ]
    if result.potentiostatic:
        sentences.append("Under voltage control, so may the rest.")
    return result.remarked(warnings=[" ".join([*sentences, _advice(record, spectrum)])])


def _is_timing_known(record: Record) -> bool:
    return record.timing is not None and record.timing._holds_at(record.sample_rate)


def _is_gamry(record: Record) -> bool:
    return record.extras.get("maker") == "Gamry" or record.settings.get("driver") == "GamryPotentiostat"


def _is_known_to_step(record: Record) -> bool:
    """A profile that does not say is one whose timing was hidden, and all such instruments but the ideal one step."""
    if record.program and "profile" in record.settings:
        return bool(record.settings["profile"].get("staircase", True))
    return _is_gamry(record)


def _advice(record: Record, spectrum: Spectrum) -> str:
    if not spectrum.has_shape:
        return "These are too few frequencies to correct that, so raise the sample rate."
    by_hand = "--read-fraction, the share of each step that has passed at the reading (1 if it reads at the end)"
    in_python = "In Python, give the Record a Timing with that read_fraction."
    if _is_gamry(record):
        return f"Run `eisbench calibrate` and give its profile, or give `analyze` {by_hand}. {in_python}"
    if record.program:
        return f"Name a calibration under [instrument], or give `analyze` {by_hand}. {in_python}"
    return f"Give {by_hand}. {in_python}"


def _risk(result: Impedance, rate: float) -> np.ndarray:
    """The relative error at each frequency if all but the series resistance is shifted by half a step."""
    value = np.atleast_2d(result.value)
    resistance = np.fmin.reduce(value.real, axis=1, keepdims=True).clip(min=0) if result.frequency.size > 1 else 0.0
    with np.errstate(divide="ignore", invalid="ignore"):
        shifted_share = np.fmax.reduce(np.abs(value - resistance) / np.abs(value))
    return np.pi * result.frequency / rate * shifted_share


def _shows_staircase(spectrum: Spectrum, rate: float) -> bool:
    """Whether a stepped cell fits where a smooth one does not.

    A staircase bends Im Z up to zero at half the sample rate. A cable's inductance bends it up too, but would have
    to be of just the right size, so the staircase is the likelier if the band reaches far and it fits as well.
    """
    if not spectrum.has_shape:
        return False
    omega = spectrum.omega
    stepped, smooth = spectrum.fit(stepped_cell(omega, rate)), cell(omega)
    if not (stepped.is_fair and stepped.beats(spectrum.fit(smooth))):
        return False
    cabled = spectrum.fit(with_inductance(omega, smooth))
    if spectrum.frequency.max() < _TELLING_BAND * rate:
        is_likelier = stepped.beats(cabled)
    else:
        is_likelier = stepped.misfit < cabled.misfit + _COST_OF_INDUCTANCE
    return is_likelier and stepped.matches(spectrum.fit(any_passive(omega)))


def _likely_lag(spectrum: Spectrum, record: Record, rate: float | None) -> Lag | None:
    """A lag, unless a staircase alone explains the spectrum better. Our own drivers read both channels together."""
    if record.program or not spectrum.has_shape:
        return None
    if record.timing and not record.timing.staircase:
        spectrum = spectrum.times(np.exp(-1j * spectrum.omega * record.timing.skew))
    lag = find_lag(spectrum, rate)
    if lag is None or rate is None:
        return lag
    stepped = spectrum.fit(stepped_cell(spectrum.omega, rate, fast_loops=True))
    if _is_known_to_step(record) or (record.timing and record.timing.staircase):
        return lag if lag.fit.beats(stepped) else None
    if lag.fit.beats(stepped) or (lag.seconds * rate > _LONG_LAG and not stepped.beats(lag.fit)):
        return lag
    if not _is_mostly_late(spectrum, rate):
        return None
    # A filter's own delay passes for an arc of the cell in the fit, so the whole delay is read from the phase.
    delay = -np.polyfit(spectrum.omega, np.unwrap(np.angle(spectrum.value)), 1, w=spectrum.omega)[0]
    return replace(lag, seconds=float(delay), averaged=True)


def _is_mostly_late(spectrum: Spectrum, rate: float) -> bool:
    """Whether a resistive cell's whole response comes most of a sample late, as through a logger's filter.

    A staircase can give that too, but only on a cell with next to no series resistance.
    """
    phase, top = -np.unwrap(np.angle(spectrum.value)), spectrum.frequency[-1]
    is_resistive = np.interp(top / _WELL_BELOW, spectrum.frequency, phase) < _RESISTIVE
    return bool(is_resistive and phase[-1] / spectrum.omega[-1] * rate > _NEARLY_A_SAMPLE)


def _lag_warning(lag: Lag, given_lag: float, spectrum: Spectrum, rate: float | None) -> str:
    total, top = given_lag + lag.seconds, spectrum.frequency.max()
    samples = f" ({abs(total) * rate:.2f} samples)" if rate else ""
    degrees = np.degrees(abs(2 * np.pi * top * lag.seconds))
    sentences = [
        f"It seems that the voltage {describe_lag(total)}{samples}: the phase at {top:.3g} Hz is off by "
        f"{degrees:.0f} degrees, without the change of modulus that a cell would show.",
        f"To correct that, give --lag {total:.4g} (in Python, lag={total:.4g}).",
        "An inductance or a very fast arc shifts this figure; a record of a resistor gives it exactly.",
    ]
    if rate and _is_mostly_late(spectrum, rate):
        sentences.append("A staircase drive does much the same to a cell with next to no series resistance.")
    if lag.averaged and (loss := 1 - np.sinc(2 * top * lag.seconds)) > _LEAST_FIGURE:
        sentences.append(f"The meter seems to average too, which leaves the modulus there {loss:.0%} low.")
    return " ".join(sentences)
