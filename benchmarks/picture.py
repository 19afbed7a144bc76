"""Draws the README's picture. Run `python -m benchmarks.picture`."""

import matplotlib
import matplotlib.pyplot as plt

from scenarios import plot_bode, plot_nyquist, run
from scenarios.report.style import RC

if __name__ == "__main__":
    outcome = run("operando-charge")
    result = outcome.results["operando"]
    truth = outcome.truth.of(result)
    with matplotlib.rc_context(RC):
        figure, axes = plt.subplot_mosaic(
            [["modulus", "nyquist"], ["phase", "nyquist"]], figsize=(11, 3.9), layout="constrained"
        )
        plot_bode(result, truth, [axes["modulus"], axes["phase"]])
        plot_nyquist(result, truth, axes["nyquist"])
        axes["modulus"].tick_params(labelbottom=False)
        figure.savefig("docs/operando-charge.png", dpi=110)
