"""How a result is shown: in one line, as a table, and as a chart.

A chart is plain data (`charts.py`), so that each plot is described once. `drawing.py` draws it with Matplotlib, and
the reports draw the same description in the browser. This lies in `instruments` since a record is the first result.
"""
