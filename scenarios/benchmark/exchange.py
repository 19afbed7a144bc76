"""Files for methods that run elsewhere: the records and truths go out, and the results come back."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.io import loadmat, savemat

from estimators import Impedance, read_spectra
from instruments import FileFormatError, write_record
from scenarios.benchmark.suite import Case, set_paper
from scenarios.errors import ScenarioError

_MATLAB_FORM = "frequency_hz, z as [time, frequency], and if it has them time_s and z_std"


def export(case: Case, folder: Path) -> None:
    """Write records/CASE and truths/CASE, each as .csv and .mat. A truth has the form that a result should have."""
    paper = set_paper(case)
    for kind in ("records", "truths"):
        (folder / kind).mkdir(parents=True, exist_ok=True)
    for suffix in (".csv", ".mat"):
        (path := folder / "records" / f"{case.name}{suffix}").unlink(missing_ok=True)  # it is the same each time
        write_record(paper.record, path)
    truth, stem = paper.truth, folder / "truths" / case.name
    truth.to_pandas().iloc[:, :4].to_csv(stem.with_suffix(".csv"), index=False, lineterminator="\n")
    variables = {"frequency_hz": truth.frequency[None], "time_s": truth.time, "z": truth.value}
    savemat(stem.with_suffix(".mat"), variables, oned_as="column")


def read_results(folder: Path, cases: Sequence[Case]) -> dict[str, Impedance]:
    """CASE.mat or else CASE.csv, for each case that has one."""
    results = {}
    for case in cases:
        try:
            if (path := folder / f"{case.name}.mat").is_file():
                results[case.name] = _from_matlab(path)
            elif (path := path.with_suffix(".csv")).is_file():
                results[case.name] = _from_table(path)
        except ValueError as error:
            raise FileFormatError(f"In {path}: {error}") from None
    if not results:
        raise ScenarioError(
            f"{folder} holds no result: name each file after its case, as in {cases[0].name}.csv or .mat."
        )
    return results


def _from_table(path: Path) -> Impedance:
    first, *others = read_spectra(path)
    if others:
        raise FileFormatError("It holds several sweeps. Give a time course the columns of the exported truths.")
    return first


def _from_matlab(path: Path) -> Impedance:
    try:
        variables = loadmat(path)
        frequency, value = np.ravel(variables["frequency_hz"]).astype(float), variables["z"].astype(complex)
        time, std = (np.asarray(variables.get(name, []), dtype=float) for name in ("time_s", "z_std"))
        shape = (time.size, frequency.size) if time.size > 1 else (frequency.size,)
        if time.size <= 1:
            value, std = np.ravel(value), np.ravel(std)
        std = np.broadcast_to(std if std.size else np.nan, value.shape)
    except Exception:  # SciPy's reader has no one kind of error
        raise FileFormatError(f"It must be saved with -v7, and hold {_MATLAB_FORM}.") from None
    if value.shape != shape:
        raise FileFormatError(
            f"z has {variables['z'].shape} values for {time.size} times and {frequency.size} frequencies. "
            f"The file must hold {_MATLAB_FORM}."
        )
    return Impedance(frequency, value, std.copy(), np.ravel(time) if time.size > 1 else None)
