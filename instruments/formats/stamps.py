"""Date stamps, clock times and durations, as time since the first."""

import re
from typing import Any

import numpy as np

from instruments.errors import FileFormatError

_DAY = r"(\d{1,4})([-/. ])(\d{1,2}|[a-z]{3})\2(\d{1,4})[ T]+"
DATE = re.compile(
    rf"(?:{_DAY}|\d+ ?d(ays?)?,? +)?\d{{1,4}}:\d\d(:\d\d)?([.,]\d+|:\d{{3,}})?( ?[AP]M)?(Z|[+-]\d\d:?\d\d)?", re.I
)


def elapsed(text: Any) -> np.ndarray:
    """`text` is a pandas series of stamps, all in the layout of the first."""
    import pandas as pd

    first = text.dropna().iloc[0]
    text = text.str.replace(",", ".")
    if re.search(r":\d{3}", first):  # a colon before the milliseconds
        text = text.str.replace(r":(?=\d{3})", ".", regex=True)
    day, has_halves = re.match(_DAY, first, re.I), first[-1] in "Mm"
    if not day and not has_halves:
        text = text.str.replace(r" ?d(ays?)?\.?", " days", regex=True) if first.count(":") > 1 else "0:" + text
        return _past_midnight(pd.to_timedelta(text, errors="coerce").to_numpy())
    if day and len(day[1]) == 4 and day[3].isdecimal() and not has_halves:
        layouts = ["ISO8601"]
    else:
        text = text.str.replace(r"(:\d\d:\d\d)(?![.\d])", r"\1.0", regex=True)
        clock = f"%I:%M:%S.%f{' ' * (first[-3] == ' ')}%p" if has_halves else "%H:%M:%S.%f"
        layouts = [f"{date} {clock}" for date in _date_layouts(day)] if day else [clock]
    # Day and month may stand either way round; the order that parses, with the shorter span, is the right one.
    options = [pd.to_datetime(text, format=layout, errors="coerce", utc=True) for layout in layouts]
    stamps = min(options, key=lambda option: (option.isna().sum(), option.max() - option.min()))
    if stamps.isna().all():
        raise FileFormatError(f"The date stamp '{first[:40]}' cannot be read: give --sample-rate instead.")
    times = (stamps - stamps.dropna().iloc[0]).to_numpy()
    return times if day else _past_midnight(times)


def _date_layouts(day: re.Match[str]) -> list[str]:
    month, year = "%m" if day[3].isdecimal() else "%b", "%Y" if len(day[4]) == 4 else "%y"
    orders = [("%Y", month, "%d")] if len(day[1]) == 4 else [(month, "%d", year), ("%d", month, year)]
    return [day[2].join(order) for order in orders]


def _past_midnight(times: np.ndarray) -> np.ndarray:
    midnights = np.cumsum(np.diff(times, prepend=times[0]) < np.timedelta64(-12, "h"))
    return times + midnights * np.timedelta64(1, "D") - times[0]
