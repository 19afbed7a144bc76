import numpy as np
import pytest
from known_spectra import noisy
from scipy.optimize import least_squares

from estimators import EstimationError, Impedance, fit_circuit, kramers_kronig
from virtualcell import Circuit

PAPER = "R0-p(C1,R1-CPE1)-p(C2,R2)"
FREQUENCY = np.geomspace(5.6e-3, 80, 60)


def paper_circuit(values, frequency=FREQUENCY):
    r0, c1, r1, q, alpha, c2, r2 = values
    s = 2j * np.pi * frequency
    return r0 + 1 / (s * c1 + 1 / (r1 + 1 / (q * s**alpha))) + 1 / (s * c2 + 1 / r2)


def spectrum(clean, rng, noise=0.002, known=True):
    std = noise * np.abs(clean)
    value = clean + std * (rng.normal(size=(*clean.shape, 2)) @ [1, 1j]) / np.sqrt(2)
    return Impedance(
        FREQUENCY, value, std if known else std * np.nan, np.arange(len(clean)) if clean.ndim > 1 else None
    )


def random_values(rng):
    """From milliohms to gigohms, with either arc the faster."""
    scale = 10 ** rng.uniform(-3, 9)
    r0, r1, r2 = scale * 10 ** rng.uniform(-0.5, 0.5, 3)
    first, second = rng.permutation([10 ** rng.uniform(-2.3, -1.5), 10 ** rng.uniform(-1, 0)])
    return np.array([r0, first / r1, r1, 10 ** rng.uniform(0.3, 1.3) / scale, rng.uniform(0.4, 0.8), second / r2, r2])


@pytest.mark.study
def test_the_papers_circuit_reaches_the_optimum_in_99_of_100():
    rng, reached = np.random.default_rng(0), 0
    for _ in range(100):
        values = random_values(rng)
        data = spectrum(paper_circuit(values), rng, 10 ** rng.uniform(-3, -2), known=False)

        def residuals(logs, data=data):
            return ((data.value - paper_circuit(np.exp(logs))) / np.abs(data.value)).view(float)

        optimum = 2 * least_squares(residuals, np.log(values), method="lm").cost
        reached += np.sum(np.abs(fit_circuit(data, PAPER).residuals) ** 2) <= optimum * (1 + 1e-4)
    assert reached >= 99


def test_a_minimum_beyond_a_low_pass_is_found():
    """Diffusion and the series capacitance nearly stand in for each other, and most starts end in a false minimum."""
    frequency, rng = np.geomspace(0.05, 30, 24), np.random.default_rng(0)
    for tau in (20, 25, 30, 35, 40):
        s, root = 2j * np.pi * frequency, np.sqrt(2j * np.pi * frequency * tau)
        clean = (
            0.3
            + 1 / (1 / 0.78 + 0.1 * s**0.85)
            + 1 / (1 / 0.45 + 0.5 * s)
            + 0.42 * np.tanh(root) / root
            + 1 / (450 * s)
        )
        value = clean * (1 + 1e-4 * rng.normal(size=(24, 2)) @ [1, 1j])
        fit = fit_circuit(Impedance(frequency, value, 1.4e-4 * np.abs(clean)), "R0-p(R1,CPE1)-p(C2,R2)-Ws1-C3")
        assert np.linalg.norm(fit.residuals) <= np.linalg.norm(value / clean - 1)


BATTERY = np.array([0.02, 25, 0.005, 1000, 0.55, 1.2, 0.008])


@pytest.mark.parametrize("known", [True, False])
def test_standard_errors_hold_over_a_series(known):
    values = BATTERY * (1 + 0.3 * np.outer(np.linspace(0, 1, 300), [1, 0, 1, -1, 0, 0, 2]))
    fit = fit_circuit(
        spectrum(np.array([paper_circuit(row) for row in values]), np.random.default_rng(1), known=known), PAPER
    )
    held = np.abs(np.transpose(list(fit.values.values())) - values) < 1.96 * np.transpose(list(fit.std.values()))
    assert 0.92 <= held.mean() <= 0.98 and not fit.warnings


def test_fixed_parameters_and_bounds():
    data = spectrum(paper_circuit(BATTERY), np.random.default_rng(0))
    fit = fit_circuit(data, PAPER, fixed={"CPE1_1": 0.55}, bounds={"R0": (0, 0.0199)})
    assert (fit.values["CPE1_1"], fit.std["CPE1_1"]) == (0.55, 0)
    assert fit.values["R0"] == pytest.approx(0.0199) and "At a bound" in fit.warnings[0]


def test_undetermined_parameters_are_named():
    fit = fit_circuit(spectrum(paper_circuit(BATTERY), np.random.default_rng(0)), f"R9-{PAPER}")
    assert "R9" in fit.warnings[0] and "R2" not in fit.warnings[0]


def test_a_second_solution_is_named():
    """With a faint diffusion tail, either arc may carry it."""
    faint = paper_circuit(BATTERY * [1, 1, 1, 10, 1, 1, 1])
    assert any(
        "swapped arcs" in warning for warning in fit_circuit(spectrum(faint, np.random.default_rng(0)), PAPER).warnings
    )


def test_a_second_solution_is_named_where_the_first_lies_beyond_its_errors():
    """Gerischer's element and the pore can stand in for each other, and this noise favours the wrong share."""
    circuit, frequency = Circuit("R0-Zarc1-G2-TLMQ3"), np.logspace(5, -2, 60)
    truth = dict(zip(circuit.parameters, [1.8, 3.2, 3.7e-4, 0.79, 0.16, 0.11, 1.4, 1.46, 0.9]))
    fit = fit_circuit(noisy(circuit.impedance(frequency, truth), 0.004, 8, frequency), circuit.text)
    assert abs(fit.values["TLMQ3_0"] - truth["TLMQ3_0"]) > 5 * fit.std["TLMQ3_0"]
    assert any("Quite other values" in warning for warning in fit.warnings)


def test_arcs_of_one_shape_come_fastest_first():
    s = 2j * np.pi * FREQUENCY
    fit = fit_circuit(spectrum(1 + 2 / (1 + s) + 3 / (1 + 0.02 * s), np.random.default_rng(0)), "R0-p(R1,C1)-p(R2,C2)")
    assert [fit.values["R1"], fit.values["R2"]] == pytest.approx([3, 2], rel=0.01)


@pytest.mark.parametrize("bad", [0.0, -1.0, np.nan])
def test_bad_frequencies_are_caught(bad):
    with pytest.raises(EstimationError, match="frequencies are zero, negative"):
        fit_circuit(Impedance(np.append(FREQUENCY[1:], bad), paper_circuit(BATTERY), FREQUENCY), PAPER)


@pytest.mark.parametrize("known", [True, False])
def test_kramers_kronig_passes_valid_spectra_and_fails_drifting_ones(known):
    rng, s = np.random.default_rng(0), 2j * np.pi * FREQUENCY
    for _ in range(15):
        values = random_values(rng)
        valid = paper_circuit(values) + values[0] * (1e-4 * s + 0.01 / s)
        assert kramers_kronig(spectrum(valid, rng, known=known)).passed
        drifting = valid + 0.5 * values[0] * np.cumsum(1 / FREQUENCY[::-1])[::-1] ** 0.3 / np.sum(1 / FREQUENCY) ** 0.3
        drifting = drifting * (1 + 0.1 * np.sin(np.linspace(0, 6, 60)))
        assert not kramers_kronig(spectrum(drifting, rng, known=known)).passed
