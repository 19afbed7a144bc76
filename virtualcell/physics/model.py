"""A PyBaMM model as E dy/dt = F(y) and V = h(y). The last of the variables y is the current, which charges."""

import os
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from virtualcell.errors import CellError, SimulationError, unknown_name
from virtualcell.model.symbols import Mode

MODELS = ("SPM", "SPMe", "DFN")
_DOUBLE_LAYER = 0.2  # F/m^2, which most of PyBaMM's parameter sets have, for those that have none
_SHELLS = 20  # of a particle. It is stated because PyBaMM's default changes, and the impedance with it by 5 %
_LEAST_RESISTANCE = 1e-4  # of the impedance at 1 Hz
_NEWTON_STEPS = 20  # for the algebraic variables at rest; three or four are needed
_SETTLED = 1e-12


class Model:
    """It is isothermal, with a double layer at each electrode."""

    def __init__(self, name: str, parameter_set: str, soc: float, parameters: Mapping[str, float]) -> None:
        pybamm, self.casadi = _libraries()
        if name not in MODELS:
            raise CellError(unknown_name("PyBaMM model", name, MODELS))
        if parameter_set not in pybamm.parameter_sets:
            raise CellError(unknown_name("parameter set", parameter_set, pybamm.parameter_sets))
        values = pybamm.ParameterValues(parameter_set)
        for key in (f"{side} electrode double-layer capacity [F.m-2]" for side in ("Negative", "Positive")):
            values.update({key: values.get(key, _DOUBLE_LAYER)})
        for key in parameters:
            if key not in values.keys():  # noqa: SIM118 (it is no dictionary)
                raise CellError(unknown_name("PyBaMM parameter", key, values.keys()))
        values.update(dict(parameters))
        try:
            self._build(pybamm, name, values, soc)
        except Exception as error:  # PyBaMM's errors have no common base
            cause = str(error).strip().partition("\n")[0].strip("'\".")[:200]
            raise CellError(f"PyBaMM cannot build its {name} with {parameter_set}: {cause}. Try another set.") from None
        self.name, self.soc = name, soc

    def _build(self, pybamm: Any, name: str, values: Any, soc: float) -> None:
        casadi, model = self.casadi, getattr(pybamm.lithium_ion, name)({"surface form": "differential"})
        model.events = []
        self.capacity_ah = float(values["Nominal cell capacity [A.h]"])
        self.cut_offs = tuple(float(values[f"{side} voltage cut-off [V]"]) for side in ("Lower", "Upper"))
        empty, full, *_ = pybamm.lithium_ion.get_min_max_stoichiometries(values)
        self.coulombs = 3600 * float(values.evaluate(model.param.n.Q_init)) * (full - empty)  # from empty to full
        values.set_initial_state(soc)
        values["Current function [A]"] = -pybamm.InputParameter("i")
        particles = ("negative particle", "positive particle")
        simulation = pybamm.Simulation(
            model,
            parameter_values=values,
            var_pts=model.default_var_pts | {"r_n": _SHELLS, "r_p": _SHELLS},
            submesh_types=model.default_submesh_types | dict.fromkeys(particles, pybamm.Uniform1DSubMesh),
            spatial_methods=model.default_spatial_methods | {name: pybamm.FiniteVolume() for name in particles},
        )
        simulation.build()
        parts = simulation.built_model.export_casadi_objects(["Voltage [V]"], input_parameter_order=["i"])

        y = casadi.vertcat(parts["x"], parts["z"], parts["inputs"])
        outputs = [casadi.vertcat(parts["rhs"], parts["algebraic"]), parts["variables"]["Voltage [V]"]]
        self.equations = casadi.Function("equations", [y], casadi.substitute(outputs, [parts["t"]], [casadi.MX(0)]))
        self.size, self.states = y.shape[0], parts["x"].shape[0]
        guess = casadi.Function("guess", [parts["inputs"]], [casadi.vertcat(parts["x0"], parts["z0"], 0)])
        self.start = self._at_rest(guess(0).full().ravel())

    def _at_rest(self, y: np.ndarray) -> np.ndarray:
        """PyBaMM's initial values of the algebraic variables are only guesses, at which the impedance is wrong."""
        algebraic = slice(self.states, self.size - 1)
        for _ in range(_NEWTON_STEPS * (self.states < self.size - 1)):
            step = splu(self._slopes(y)[algebraic, algebraic]).solve(self.equations(y)[0].full().ravel()[algebraic])
            y[algebraic] -= step
            if np.abs(step).max() < _SETTLED:
                break
        return y

    def voltage(self, y: np.ndarray) -> np.ndarray:
        """Of each column."""
        return self._voltage(y).full().ravel()

    def small_signal(
        self, y: np.ndarray, mode: Mode, s: np.ndarray, source: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Solves (s E - dF/dy) H = source for each s; by default the source is a unit drive.

        Returns H[s, variable], and the response in the channel that is not driven.
        """
        slopes = self._slopes(y)
        rates, voltage = slopes[:-1], slopes[-1].toarray().ravel()
        current = np.eye(1, self.size, self.size - 1).ravel()
        driven, response = (current, voltage) if mode == "current" else (voltage, current)
        fixed = sparse.vstack([-rates, driven[None]], format="csc")
        matrix = sparse.kron(sparse.identity(s.size), fixed, format="csc") + sparse.diags(
            np.outer(s, self.is_state).ravel()
        )
        known = np.tile(current, s.size) if source is None else source.ravel()
        factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", relax=1, panel_size=1)  # which suits nearly banded blocks
        solution = factors.solve(known.astype(complex)).reshape(s.size, self.size)
        return solution, solution @ response

    def curvature(self, y: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """The second derivative of F, and last that of h, along a complex direction."""

        def along(real: np.ndarray) -> np.ndarray:
            return self._curvature(y, real).full().ravel()

        a, b = direction.real, direction.imag
        return along(a) - along(b) + 0.5j * (along(a + b) - along(a - b))

    @cached_property
    def lead_resistance(self) -> float:
        """The SPM has no resistance in series, and its voltage can be held only through one. The others need none."""
        usual, at_once = np.abs(self.small_signal(self.start, "current", 2j * np.pi * np.array([1.0, 1e12]))[1])
        return float(max(_LEAST_RESISTANCE * usual - at_once, 0.0))

    @cached_property
    def is_state(self) -> np.ndarray:
        return (np.arange(self.size) < self.states).astype(float)

    def _slopes(self, y: np.ndarray) -> Any:
        """dF/dy, and dh/dy as its last row."""
        return self._jacobian(y).sparse()

    @cached_property
    def _symbolic(self) -> tuple[Any, Any]:
        y = self.casadi.MX.sym("y", self.size)
        return y, self.casadi.vertcat(*self.equations.call([y], True, False))

    @cached_property
    def _voltage(self) -> Any:
        y, outputs = self._symbolic
        return self.casadi.Function("voltage", [y], [outputs[-1]])

    @cached_property
    def _jacobian(self) -> Any:
        y, outputs = self._symbolic
        return self.casadi.Function("slopes", [y], [self.casadi.jacobian(outputs, y)])

    @cached_property
    def _curvature(self) -> Any:
        (y, outputs), jtimes = self._symbolic, self.casadi.jtimes
        direction = self.casadi.MX.sym("direction", self.size)
        return self.casadi.Function("curvature", [y, direction], [jtimes(jtimes(outputs, y, direction), y, direction)])


class Integrator:
    """Steps a model over any stretch of time, and gives y at the shares `grid` of it.

    `drive(t, level, slope)` is a CasADi expression for the controlled quantity.
    """

    def __init__(self, model: Model, mode: Mode, drive: Any, grid: np.ndarray, tolerance: float) -> None:
        casadi, self._states = model.casadi, model.states
        share, given = casadi.MX.sym("share"), casadi.MX.sym("given", 4)
        start, length, level, slope = casadi.vertsplit(given)
        states, others = casadi.MX.sym("x", model.states), casadi.MX.sym("z", model.size - model.states)
        rates, voltage = model.equations(casadi.vertcat(states, others))
        held = others[-1] if mode == "current" else voltage + model.lead_resistance * others[-1]
        controlled = drive(start + share * length, level, slope) - held
        problem = {
            "t": share,
            "x": states,
            "z": others,
            "p": given,
            "ode": length * rates[: model.states],
            "alg": casadi.vertcat(rates[model.states :, 0], controlled),
        }
        options = {"reltol": tolerance, "abstol": tolerance / 10, "max_num_steps": 100_000, "expand": True}
        # Behind a tiny resistance, the current under voltage control magnifies rounding beyond any tolerance.
        options["suppress_algebraic"] = mode == "voltage"
        quiet = {"disable_internal_warnings": True, "show_eval_warnings": False}
        self._solve = casadi.integrator("steps", "idas", problem, 0.0, grid.tolist(), options | quiet)

    def __call__(self, y: np.ndarray, start: float, length: float, level: float, slope: float) -> np.ndarray:
        """y[variable, time]"""
        try:
            found = self._solve(x0=y[: self._states], z0=y[self._states :], p=[start, length, level, slope])
        except RuntimeError:
            raise SimulationError("PyBaMM's equations have no solution") from None
        return np.vstack([found["xf"].full(), found["zf"].full()])


def _libraries() -> tuple[Any, Any]:
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"  # before the import, which would ask, and then report
    try:
        import casadi
        import pybamm
    except ImportError:
        raise CellError(
            "A PyBaMM cell needs PyBaMM: install eisbench with the extra, as in pip install '.[pybamm]'."
        ) from None
    pybamm.telemetry.disable()  # in case the user had imported it already
    return pybamm, casadi
