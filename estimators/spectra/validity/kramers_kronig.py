"""The linear Kramers-Kronig test: how well a causal spectrum can follow the data, sweep by sweep."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import lstsq

from estimators.errors import EstimationError
from estimators.floats import TINY
from estimators.inputs import SpectrumLike, also_as_arrays, as_spectrum
from estimators.result import Impedance, by_time
from estimators.spectra.points import Points, list_numbers, one_thread, usable_points
from estimators.spectra.validity.causal import mu_of, terms_of
from estimators.spectra.validity.screening import FEWEST_POINTS, screen
from estimators.spectra.validity.verdict import Verdict, judge
from instruments.display.result import Result

if TYPE_CHECKING:
    import pandas as pd

    from instruments.display.charts import Chart

_BUILT_TO_PASS = (
    " But this spectrum was built to pass: the adaptive method makes it from relaxations, so the test is no "
    "independent evidence. Test a result of operando or dmfa instead."
)
_HIGHEST_ORDER = 500  # of lin-KK; more terms only take longer
_HIGHEST_ORDER_FOR_MU = 200  # lower, since every order up to it is tried
_WEAKEST = 1e-13  # of the largest singular value, below which lin-KK takes terms for the same
_CLEARLY_BETTER = 0.5  # of the impedance's residuals, for the admittance to overrule its verdict
_SERIES_TERMS = 3  # R, L and C


@dataclass(frozen=True, eq=False, repr=False)
class KramersKronig(Result):
    """The outcome of a Kramers-Kronig test, as `kramers_kronig` returns it.

    For a series, `order`, `mu` and `admittance` are those of the middle spectrum.

    Attributes
    ----------
    passed
        Whether the spectrum passed. A series passes if every one of its spectra does.
    reason
        The grounds for that verdict, in words.
    order
        The number of RC terms in the model that the data were compared with.
    mu
        One minus the ratio of that model's negative resistances to its positive ones.
    admittance
        Whether the verdict is on 1/Z, as it must be for a cell that is stable only under voltage control.
    frequency
        The frequencies within the band, in hertz.
    residuals
        The data minus the model, as complex fractions of the modulus, by frequency or by `[time, frequency]`.
    independent
        False if the spectrum came from a method that builds it to pass, so that a pass is no evidence.
    verdicts
        The verdict on each spectrum. Each has `passed` and `reason`, and in hertz the `band` in which it fails and its
        `outliers`.
    time
        The times of a series in seconds, or the numbers of its spectra. It is None for one spectrum.
    spectrum
        The spectrum or series that was tested.

    Examples
    --------
    >>> import eisbench as eb
    >>> test = eb.kramers_kronig(eb.sample_file("spectrum"))
    >>> test.passed, round(test.rms_residual, 3)
    (True, 0.001)
    """

    passed: bool
    reason: str
    order: int
    mu: float
    admittance: bool
    frequency: np.ndarray
    residuals: np.ndarray
    independent: bool = True
    verdicts: Sequence[Verdict] = field(default=(), kw_only=True)
    time: np.ndarray | None = field(default=None, kw_only=True)
    spectrum: Impedance | None = field(default=None, kw_only=True)

    @property
    def rms_residual(self) -> float:
        """The rms magnitude of the residuals, as a fraction of the modulus."""
        return float(np.sqrt(np.nanmean(np.abs(self.residuals) ** 2)))

    @property
    def max_residual(self) -> float:
        """The largest real or imaginary part of any residual, in magnitude, as a fraction of the modulus."""
        return float(np.nanmax(np.abs([self.residuals.real, self.residuals.imag])))

    @property
    def warnings(self) -> Sequence[str]:
        """What is in doubt about the spectrum that was tested, such as how its file was read."""
        return self.spectrum.warnings if self.spectrum else ()

    def to_pandas(self) -> "pd.DataFrame":
        """Return a table with a row for each point: its relative residuals, and whether its spectrum `passed`."""
        import pandas as pd

        residuals = np.where(np.isnan(self.residuals), complex(np.nan, np.nan), self.residuals).ravel()
        passed = [verdict.passed for verdict in self.verdicts] or [self.passed]
        return pd.DataFrame(
            {
                **by_time(self.time, self.spectrum, self.frequency.size),
                "frequency_hz": np.resize(self.frequency, residuals.size),
                "residual_real": residuals.real,
                "residual_imag": residuals.imag,
                "passed": np.repeat(passed, residuals.size // len(passed)),
            }
        )

    def _headline(self) -> str:
        return f"{'passed' if self.passed else 'FAILED'}. {self.reason.removesuffix('.')}"

    def _chart(self) -> "Chart":
        from estimators.plots.fits import residuals_chart

        return residuals_chart(self, None, None)


@dataclass(frozen=True)
class _Tested:
    verdict: Verdict
    residuals: np.ndarray
    order: int
    mu: float
    admittance: bool


@also_as_arrays(2)
def kramers_kronig(
    spectrum: SpectrumLike,
    *,
    band: tuple[float, float] | None = None,
    order: int | None = None,
    mu: float | None = None,
) -> KramersKronig:
    """Test whether a spectrum obeys the Kramers-Kronig relations, as that of a linear, steady cell must.

    A spectrum fails if it has an outlier or a drift, or if its residuals exceed its error bars. Without error bars, it
    is judged against its own scatter. Each spectrum of a series is tested by itself.

    Parameters
    ----------
    spectrum
        A spectrum or a series, in any form that `fit_circuit` takes.
    band
        The lowest and the highest frequency to use, in hertz. By default all are used.
    order
        Gives the residuals of the classic lin-KK test instead, with this many RC terms. By default the model is chosen
        automatically.
    mu
        Gives the residuals of lin-KK too, with the smallest number of RC terms at which its measure μ falls to this
        value. It is ignored if `order` is given.

    Returns
    -------
    KramersKronig
        Whether the spectrum passed and why, with the residuals.

    Examples
    --------
    >>> import eisbench as eb
    >>> eb.kramers_kronig(eb.sample_file("spectrum"), band=(0.1, 1000)).passed
    True
    """
    spectrum = as_spectrum(spectrum)
    points = usable_points(spectrum, band, "auto", FEWEST_POINTS)
    middle, count = len(points.value) // 2, int(points.used.sum(axis=1).min())
    highest = min(2 * count - _SERIES_TERMS - 1, _HIGHEST_ORDER)
    if order is not None and not 1 <= order <= highest:
        raise EstimationError(f"With {count} points, the order may be 1 to {highest}.")
    with one_thread():
        if order is None and mu is not None:
            order = _order_at(mu, points, middle, min(count, _HIGHEST_ORDER_FOR_MU))
        tested = [_test(points, row, order) for row in range(len(points.value))]

    residuals = np.full(points.value.shape, np.nan, dtype=complex)
    residuals[points.used] = np.concatenate([one.residuals for one in tested])
    verdicts = tuple(one.verdict for one in tested)
    reason = verdicts[0].reason if points.time is None else _of_series(verdicts, points.time, residuals)
    return KramersKronig(
        all(verdict.passed for verdict in verdicts),
        reason + _BUILT_TO_PASS if spectrum.built_to_pass else reason,
        tested[middle].order,
        tested[middle].mu,
        tested[middle].admittance,
        points.frequency,
        residuals[points.rows_of_result],
        independent=not spectrum.built_to_pass,
        verdicts=verdicts,
        time=points.time,
        spectrum=spectrum,
    )


def _test(points: Points, row: int, order: int | None) -> _Tested:
    """A cell that is stable only under voltage control is causal as an admittance, and not as an impedance."""
    impedance = _test_as(points, row, order, admittance=False)
    is_rough = np.vdot(impedance.residuals[:-1], impedance.residuals[1:]).real <= 0
    if order or (impedance.verdict.passed and is_rough):
        return impedance
    admittance = _test_as(points, row, order, admittance=True)
    ratio = np.linalg.norm(admittance.residuals) / (np.linalg.norm(impedance.residuals) + TINY)
    do_both_pass = impedance.verdict.passed and admittance.verdict.passed
    return admittance if ratio < (1 if do_both_pass else _CLEARLY_BETTER) else impedance


def _test_as(points: Points, row: int, order: int | None, *, admittance: bool) -> _Tested:
    used, power = points.used[row], -1 if admittance else 1
    frequency, value = points.frequency[used], points.value[row, used]
    bars = 1 / np.abs(value * points.weight[row, used]) if points.weighting == "variance" else None
    screened = screen(frequency, value**power, None if bars is None else bars * np.abs(value) ** power)
    if order:
        model, sizes = _lin_kk(points, row, order)
        free = max(2.0 * screened.kept.sum() - sizes.size, 1.0)
    else:
        model, sizes, free = screened.plain.model_at(frequency) ** power, screened.plain.sizes, screened.plain.free
    residuals = (value - model) / np.abs(value)
    verdict = judge(frequency, value, model, bars, free, screened)
    return _Tested(verdict, residuals, sizes.size - _SERIES_TERMS, mu_of(sizes[_SERIES_TERMS:]), admittance)


def _lin_kk(points: Points, row: int, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Least squares with time constants that span the band: the model at the used points, and its terms' sizes."""
    used = points.used[row]
    slowest, fastest = 1 / (2 * np.pi * points.frequency[[0, -1]])
    terms = terms_of(points.frequency[used], np.geomspace(slowest, fastest, order))
    design, target = terms * points.weight[row, used, None], (points.value * points.weight)[row, used]
    scale = np.linalg.norm(design, axis=0)
    stacked = np.vstack([design.real, design.imag]) / scale
    sizes = lstsq(stacked, np.append(target.real, target.imag), _WEAKEST, lapack_driver="gelsy")[0] / scale
    return terms @ sizes, sizes


def _order_at(mu: float, points: Points, row: int, highest: int) -> int:
    reached = (order for order in range(1, highest) if mu_of(_lin_kk(points, row, order)[1][_SERIES_TERMS:]) <= mu)
    return next(reached, highest)


def _of_series(verdicts: Sequence[Verdict], time: np.ndarray, residuals: np.ndarray) -> str:
    failed = [n for n, verdict in enumerate(verdicts) if not verdict.passed]
    if not failed:
        rms = np.sqrt(np.nanmean(np.abs(residuals) ** 2))
        return f"Each of the {len(verdicts)} spectra passes, and the residuals are {rms:.3%} rms."
    verb = "fails" if len(failed) == 1 else "fail"
    bands = [verdict.band for verdict in verdicts if verdict.band]
    return (
        f"Of the {len(verdicts)} spectra, {len(failed)} {verb}, from {np.min(bands):.3g} to {np.max(bands):.3g} Hz: "
        f"{list_numbers(time, failed)}. Of the first: {verdicts[failed[0]].reason}"
    )


def without_outliers(spectrum: Impedance, test: KramersKronig) -> Impedance:
    """With the outliers that a test of it has found declined."""
    value = np.atleast_2d(spectrum.value).copy()
    rows = [0]
    if spectrum.time is not None and test.time is not None:  # The test has left out any sweep with too few points.
        rows = np.flatnonzero(np.isin(spectrum.time, test.time)).tolist()
    for row, verdict in zip(rows, test.verdicts):
        value[row, np.isin(spectrum.frequency, verdict.outliers)] = np.nan
    return replace(spectrum, value=value.reshape(spectrum.value.shape))
