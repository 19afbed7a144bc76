"""Charts as plotly.js takes them: `traces.py` for the marks, `layouts.py` for the axes, and `figures.py` for both."""
