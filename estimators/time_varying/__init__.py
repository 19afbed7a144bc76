"""The methods for a cell that changes.

| Method | File | Built on |
| --- | --- | --- |
| Blocks of whole periods | `block_fft` | `frames` |
| Sliding windows | `stft` | `frames`, `short_windows` |
| Filters about each tone | `dmfa` | `filter_bank` |
| Polynomials over time, for tones | `operando/` | |
| Polynomials over time, for a broadband drive | `polynomial_course` | |
| One sine and its harmonics | `sliding_sine` | |
| Gains that all frequencies share | `adaptive/` | `estimators.kalman` |

`series` holds the times at which they report, and joins the results of several stretches.
"""
