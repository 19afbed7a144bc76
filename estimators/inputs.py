"""Turns what a user has in hand into a record or a spectrum, or says why it is neither."""

import functools
import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, Union, cast

import numpy as np
from numpy.typing import ArrayLike

from estimators.errors import EstimationError
from estimators.result import Impedance
from instruments.record import Record

if TYPE_CHECKING:
    import pandas as pd

    from estimators.analysis import Analysis
    from instruments.formats.table import Table

RecordLike: TypeAlias = Union[Record, str, os.PathLike[str], tuple[ArrayLike, ArrayLike, ArrayLike], "pd.DataFrame"]
SpectrumLike: TypeAlias = Union[
    Impedance, "Analysis", str, os.PathLike[str], tuple[ArrayLike, ArrayLike], Sequence[Impedance], "pd.DataFrame"
]
_Function = TypeVar("_Function", bound=Callable[..., Any])

_MIRRORED = "The spectrum looks mirrored. If its imaginary part is -Im Z, pass the complex conjugate of the values."
_WHERE_THE_RECORD_IS = {"Run": "its `record`", "Impedance": "the samples that it was found from"}
_WHERE_THE_SPECTRUM_IS = {
    "Run": "one of its `results`",
    "Record": "`analyze(record)`",
    "CircuitFit": "its `spectrum`",
}


def as_record(given: RecordLike) -> Record:
    from instruments.formats import records
    from instruments.formats.reading import Reading

    if isinstance(given, Record):
        return given
    if isinstance(given, str | os.PathLike):
        return records.read_record(os.fspath(given))
    if _is_a_data_frame(given):
        return records.as_record(_table_of(given), Reading())
    if isinstance(given, tuple | list) and len(given) == 3 and all(map(_is_a_row, given)):
        return Record(*map(np.asarray, given))  # type: ignore[arg-type]
    raise TypeError(
        _complaint(given, "a Record, a path, a DataFrame or (time, current, voltage)", _WHERE_THE_RECORD_IS)
    )


def as_spectrum(given: SpectrumLike) -> Impedance:
    """Several spectra become one series, whose time is their number from 1."""
    if isinstance(given, Impedance):
        return given
    from estimators.spectra.files import as_series, share_frequencies

    spectra = spectra_in(given)
    if len(spectra) > 1 and (any(one.time is not None for one in spectra) or not share_frequencies(spectra)):
        raise EstimationError(
            f"These {len(spectra)} spectra do not share their frequencies, or are time courses themselves, so they are "
            "no one series: take them one at a time."
        )
    return as_series(spectra)


def spectra_in(given: Any) -> list[Impedance]:
    from estimators.spectra.files import as_spectra, read_spectra
    from estimators.spectra.mirrored import sign_by_shape
    from instruments.formats.reading import Reading

    if isinstance(found := getattr(given, "impedance", given), Impedance):  # itself, or that of an Analysis
        return [found]
    if isinstance(given, str | os.PathLike):
        return read_spectra(os.fspath(given))
    if _is_a_data_frame(given):
        if not (spectra := as_spectra(table := _table_of(given), Reading())):
            raise EstimationError(f"No frequency and impedance were found among {table.describe_columns()}.")
        return spectra
    if isinstance(given, Mapping | Iterator):
        given = list(given.values() if isinstance(given, Mapping) else given)
    if isinstance(given, list | tuple) and not given:
        raise EstimationError("The list of spectra is empty.")
    if is_a_pair(given):
        frequency, value = map(np.asarray, given)
        if np.iscomplexobj(frequency) or not np.iscomplexobj(value):
            raise TypeError("Give the frequencies first, and then complex values, as in `real + 1j * imag`.")
        spectrum = Impedance(frequency, value)
        return [spectrum.remarked(warnings=[_MIRRORED]) if sign_by_shape(spectrum) < 0 else spectrum]
    if isinstance(given, list | tuple) and all(map(_is_a_row, given)):
        raise TypeError("Give two arrays: the frequencies, and complex values, as in `real + 1j * imag`.")
    if isinstance(given, list | tuple) and not _is_a_row(given):
        return [spectrum for one in given for spectrum in spectra_in(one)]
    forms = "an Impedance, a path, a DataFrame, (frequencies, values) or a list of those"
    raise TypeError(_complaint(given, forms, _WHERE_THE_SPECTRUM_IS))


def warnings_of_reading(given: SpectrumLike, spectrum: Impedance) -> Sequence[str]:
    """Those that the caller has had no chance to see, since the spectrum was made here."""
    return () if given is spectrum else spectrum.warnings


def is_a_pair(given: Any) -> bool:
    """Whether it is frequencies and values."""
    return isinstance(given, tuple | list) and len(given) == 2 and all(map(_is_a_row, given))


def also_as_arrays(count: int) -> Callable[[_Function], _Function]:
    """Lets the arrays of a function's first argument be given one by one, as in `kramers_kronig(frequency, value)`."""

    def decorate(function: _Function) -> _Function:
        @functools.wraps(function)
        def gathered(*arguments: Any, **options: Any) -> Any:
            if len(arguments) >= count and all(map(_is_a_row, arguments[:count])):
                return function(arguments[:count], *arguments[count:], **options)
            return function(*arguments, **options)

        return cast(_Function, gathered)

    return decorate


def _is_a_row(given: Any) -> bool:
    """Of numbers."""
    if isinstance(given, list | tuple):
        return bool(given) and all(isinstance(one, int | float | complex | np.number) for one in given)
    return hasattr(given, "__array__") and np.ndim(given) == 1 and np.asarray(given).dtype.kind in "iufc"


def _is_a_data_frame(given: Any) -> bool:
    return "pandas" in sys.modules and isinstance(given, sys.modules["pandas"].DataFrame)


def _table_of(frame: Any) -> "Table":
    """Its columns are known by their names, as those of a file are."""
    from instruments.formats.table import table_of

    columns = []
    for name, column in (frame.reset_index() if frame.index.name else frame).items():
        if column.dtype.kind == "c":
            columns += [(f"real {name}", column.to_numpy().real), (f"imag {name}", column.to_numpy().imag)]
        elif column.dtype.kind in "Mm":
            columns.append((str(name), (column - column.iloc[0]).to_numpy()))
        elif column.dtype.kind in "iufb":
            columns.append((str(name), column.to_numpy(float, na_value=np.nan)))
        else:
            columns.append((str(name), column.map(str).to_numpy(object)))
    return table_of("", columns, [])


def _complaint(given: Any, forms: str, advice: dict[str, str]) -> str:
    kind = type(given).__name__
    return f"This takes {forms}, not {kind}." + (f" Pass {advice[kind]}." if kind in advice else "")
