"""What every result must offer in a notebook."""

import matplotlib
import matplotlib.pyplot as plt


def assert_shown(result):
    matplotlib.use("agg")
    assert len(repr(result)) < 200 and repr(result).startswith(f"<{type(result).__name__}: ")
    assert "<table" in result._repr_html_() and len(result._repr_html_()) < 8000 and len(result.to_pandas())
    assert all(axes.has_data() for axes in result.plot(label="mine"))
    plt.close("all")
