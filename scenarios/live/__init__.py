"""The page live.html, which shows a run while it lasts.

`view` hands the samples to another process, in which `preview` keeps what is to be shown and `viewer` draws it.
"""
