"""Estimators by name: the built-in ones, the user's own, and those of installed packages."""

import hashlib
import inspect
import sys
from collections.abc import Callable
from importlib import import_module
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np

from estimators.errors import EstimationError
from estimators.excitation.finding import find_excitation
from estimators.result import Impedance
from estimators.stationary.bla import bla
from estimators.stationary.cross_spectrum import cross_spectrum
from estimators.stationary.fft import fft
from estimators.stationary.local_polynomial import local_polynomial
from estimators.stationary.nleis import nleis
from estimators.stationary.single_sine import single_sine
from estimators.stationary.tone_fit import tone_fit
from estimators.time_varying.adaptive.adaptive import adaptive
from estimators.time_varying.block_fft import block_fft
from estimators.time_varying.dmfa import dmfa
from estimators.time_varying.operando.operando import operando
from estimators.time_varying.stft import stft
from virtualcell.errors import unknown_name

Estimator = Callable[..., Impedance]
ENTRY_POINTS = "eisbench.estimators"

_TIME_VARYING = (block_fft, stft, dmfa, operando, adaptive)
BUILT_IN: dict[str, Estimator] = {
    function.__name__.replace("_", "-"): function
    for function in (
        *(fft, single_sine, tone_fit, cross_spectrum, local_polynomial, bla, nleis),
        *_TIME_VARYING,
    )
}
"""These take the `Excitation` that was found in a record, where a user's estimator takes the `Record`."""

_OF_THE_EXCITATION = dict(list(inspect.signature(find_excitation).parameters.items())[1:])
_registered: dict[str, Estimator] = {}


def register(name: str, estimator: Estimator) -> None:
    """Give a name to an estimator of your own, so that it can be used like a built-in method.

    The name is known in the present Python process only. Registering it again replaces the earlier function.

    Parameters
    ----------
    name
        The name by which `estimate`, `analyze` and scenarios will know it.
    estimator
        A function that takes a `Record` and any keyword options, and returns an `Impedance`.

    Raises
    ------
    EstimationError
        If the name is that of a built-in method.

    Examples
    --------
    >>> import eisbench as eb
    >>> def settled_fft(record):
    ...     return eb.estimate(record, "fft", skip_periods=2)
    >>> eb.register("settled-fft", settled_fft)
    >>> eb.estimate(eb.sample_file("record"), "settled-fft").method
    'settled-fft'
    """
    if name in BUILT_IN:
        raise EstimationError(f"'{name}' is a built-in method: choose another name.")
    _registered[name] = estimator


def follows_time(method: str, options: dict[str, object]) -> bool:
    """Whether a built-in method gives a time course."""
    return BUILT_IN[method] in _TIME_VARYING or bool(options.get("track"))


def method_names() -> list[str]:
    return list(dict.fromkeys([*BUILT_IN, *_registered, *entry_points(group=ENTRY_POINTS).names]))


def find_estimator(method: str | Estimator) -> Estimator:
    """By name, or as "module:function" with the module in the working folder or installed."""
    if callable(method):
        return method
    if known := {**_registered, **BUILT_IN}.get(method):
        return known
    if ":" not in method:
        for entry in entry_points(group=ENTRY_POINTS, name=method):
            return entry.load()
        raise EstimationError(unknown_name("method", method, method_names()))
    module, _, function = method.partition(":")
    if (folder := str(Path.cwd())) not in sys.path:
        sys.path.append(folder)
    try:
        return getattr(import_module(module), function)
    except (ImportError, AttributeError, SyntaxError, ValueError, TypeError) as error:
        raise EstimationError(f"The estimator '{method}' cannot be loaded ({error}): check module:function.") from None


def name_of(method: str | Estimator) -> str:
    """What a method is called in results and folders."""
    return getattr(method, "__name__", "estimator").strip("<>") if callable(method) else method.rpartition(":")[2]


def fingerprint(method: str | Estimator) -> str:
    """Text that changes when an estimator's code is edited, also in another module that it may call."""
    estimator = find_estimator(method)
    try:
        sources = hashlib.sha256(b"".join(path.read_bytes() for path in _files_beside(estimator)))
        return name_of(method) + sources.hexdigest()
    except (OSError, TypeError, KeyError, AttributeError):
        return repr(estimator)


def _files_beside(estimator: Estimator) -> list[Path]:
    """All the modules of its package, or else those in its own folder."""
    top = Path(inspect.getfile(sys.modules[estimator.__module__.partition(".")[0]]))
    return sorted(top.parent.rglob("*.py") if top.name == "__init__.py" else top.parent.glob("*.py"))


def check_options(method: str | Estimator, options: dict[str, object]) -> None:
    """Refuse options that an estimator does not take, or of a type that it does not."""
    from pydantic import TypeAdapter, ValidationError

    parameters = dict(list(inspect.signature(find_estimator(method)).parameters.items())[1:])
    if method in BUILT_IN:
        parameters |= _OF_THE_EXCITATION
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return
    for name, value in options.items():
        if name not in parameters:
            raise EstimationError(unknown_name(f"option of {name_of(method)}", name, parameters or ["no options"]))
        if isinstance(method, str) and method in BUILT_IN:
            try:
                TypeAdapter(parameters[name].annotation).validate_python(
                    value.item() if isinstance(value, np.generic) else value, strict=True
                )
            except ValidationError as error:
                raise EstimationError(f"The option {name} of {method} is wrong: {error.errors()[0]['msg']}.") from None
