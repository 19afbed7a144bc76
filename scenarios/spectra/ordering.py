"""The axis along which many spectra lie: their order, their time, or a label of their files."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from estimators.plots.courses import SWEEP
from estimators.plots.trends import Along
from instruments.display.charts import TIME, Axis
from scenarios.errors import ScenarioError
from scenarios.spectra.sources import ELAPSED


def along(tables: Sequence[pd.DataFrame], by: str | None) -> Along:
    """The label that is asked for. By default it is time for one time course, and else the order of the spectra."""
    rows = pd.concat(tables, ignore_index=True)
    is_one_file = rows["file"].nunique() == 1
    wanted = (by or ("time" if is_one_file and "time_s" in rows else "sweep" if is_one_file else "file")).lower()
    if wanted == "file":
        return Along(
            Axis("File" if rows["file"].is_unique else "Spectrum", is_count=True), np.arange(1.0, len(rows) + 1)
        )
    labels = [name for name in rows.select_dtypes("number") if rows[name].notna().any()]
    times = [name for name in labels if name in ("time_s", ELAPSED)]
    if wanted == "time" and times:
        time = rows[times[-1]].to_numpy(float)
        return Along(TIME, time, time if is_one_file and times[-1] == "time_s" else None)
    found = [name for name in labels if name.lower() == wanted] or [name for name in labels if wanted in name.lower()]
    if len(found) != 1:
        problem = "fits several labels" if found else "is no label of these spectra"
        raise ScenarioError(f"--by '{wanted[:40]}' {problem}. Choose from: {', '.join(['file', *(found or labels)])}.")
    return Along(SWEEP if found[0] == "sweep" else Axis(found[0][:60]), rows[found[0]].to_numpy(float))
