"""Joins the turns of a repeated step across the moment for which the instrument holds its output between them.

Nothing is read during a hold, and the waveform then carries on where it had stopped. Without the hold, the drive is
exactly periodic. Two things remain to be undone. The cell relaxes towards the held value, which leaves a transient in
the response; `bridged` removes it. And the joined samples run on a clock that falls behind with each hold;
`on_the_records_clock` puts a result's times right.
"""

from dataclasses import replace

import numpy as np

from estimators.excitation.description import Excitation, Stretch
from estimators.result import Impedance
from instruments.record import Record

_LONGEST_HOLD = 0.25  # of a period; in a longer one, the cell could change by a step that the methods would see
_SLOWEST_TRANSIENT = 0.125  # of a period, as a time constant; a slower one cannot be told from drift within a period
_DECAYS_A_DECADE = 6  # enough to match a decay of any time constant between two of them within 1 %
_DRIFT_DEGREE = 2  # a bend in the ramp moves a capacitive cell along a parabola
_FEWEST_TO_MEND = 32  # samples after a hold; fewer cannot tell the decays from the drift


def short_holds(record: Record, rows: range, period: float) -> dict[int, float]:
    """The seconds held before each of these rows that follows a short hold, with no sample lost."""
    interval = 1 / record.sample_rate
    holds = {}
    for event in record.events:
        if event.kind != "hold":
            continue
        row = int(np.searchsorted(record.time, event.time - interval / 2))
        if row not in rows[1:]:
            continue
        seconds = float(record.time[row] - record.time[row - 1] - interval)
        is_only_the_hold = abs(seconds - event.details["seconds"]) < interval
        if is_only_the_hold and seconds <= _LONGEST_HOLD * period:
            holds[row] = seconds
    return holds


def bridged(stretch: Stretch, holds: dict[int, float], size: int) -> Stretch:
    """Without the transients of the `holds`, which are by the stretch's own samples. A period has `size` samples."""
    if not holds:
        return stretch
    response = stretch.response.copy()
    edges = [0, *holds, response.size]
    warnings = set()
    for start, sample, stop in zip(edges, edges[1:], edges[2:]):
        if sample - start < 2 * size:
            warnings.add(
                "The turns of the step last under two periods, so what the pause between them does to the response "
                "cannot be removed, and counts as distortion. Give each turn two periods or more."
            )
        elif stop - sample >= _FEWEST_TO_MEND:
            transient = _transient(stretch.response[sample - size : stop], size, holds[sample] * stretch.sample_rate)
            response[sample : sample + transient.size] -= transient
    note = (
        f"The turns of the step were joined across {len(holds)} holds, of {sum(holds.values()):.3g} s in all. "
        "The result's times include those seconds, but times named in warnings do not."
    )
    times = tuple((stretch.start + sample / stretch.sample_rate, seconds) for sample, seconds in holds.items())
    return replace(stretch, response=response, holds=times, warnings=(*stretch.warnings, *warnings)).remarked(note)


def _transient(response: np.ndarray, size: int, held: float) -> np.ndarray:
    """In the period after a hold of `held` samples, from the response that starts one period before it.

    It is the decaying part of what that period has over the mean of its two neighbours, or else over the one before.
    Slow decays are so like drift that a plain fit would fill them with noise. But a short hold can move a slow process
    only by its length over the time constant, so a second fit holds each decay to that share of the whole transient.
    """
    before, after, following = response[:size], response[size : 2 * size], response[2 * size : 3 * size]
    neighbours = (before + following) / 2 if following.size == size else before[: after.size]
    excess = after - neighbours

    samples = np.arange(excess.size)[:, None]
    slowest = max(_SLOWEST_TRANSIENT * excess.size, 1.0)
    count = 1 + round(_DECAYS_A_DECADE * np.log10(slowest))
    time_constants = np.geomspace(1, slowest, count)
    decays = np.exp(-samples / time_constants) * np.minimum(held / time_constants, 1)
    drifts = (samples / excess.size) ** np.arange(_DRIFT_DEGREE + 1)
    basis = np.hstack([decays, drifts])

    plain = np.linalg.lstsq(basis, excess)[0]
    noise, whole = np.std(excess - basis @ plain), np.ptp(basis @ plain)
    restraint = noise / (whole or 1.0) * np.eye(count, basis.shape[1])
    sizes = np.linalg.lstsq(np.vstack([basis, restraint]), np.append(excess, np.zeros(count)))[0]
    return decays @ sizes[:count]


def on_the_records_clock(result: Impedance, excitation: Excitation) -> Impedance:
    """With the seconds of the holds before each of its times added."""
    if not any(stretch.holds for stretch in excitation.stretches):
        return result
    stretches = sorted(excitation.stretches, key=lambda stretch: stretch.start)

    def put_right(time: float) -> float:
        own = next((stretch for stretch in reversed(stretches) if stretch.start <= time), stretches[0])
        return float(own.record_time(np.array(time)))

    return replace(
        result,
        time=None if result.time is None else np.array([put_right(time) for time in result.time]),
        span=result.span and (put_right(result.span[0]), put_right(result.span[1])),
        changes=result.changes and [replace(change, time=put_right(change.time)) for change in result.changes],
        raw=result.raw and on_the_records_clock(result.raw, excitation),
        harmonics={order: on_the_records_clock(one, excitation) for order, one in result.harmonics.items()},
    )
