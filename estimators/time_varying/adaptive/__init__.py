"""The adaptive tracker: Z(f, t) under any excitation, stiff where the cell is calm and quick where it is not.

`adaptive` states the model, and takes a record through these steps:

1. `band`          finds the frequencies that the drive supports, and when;
2. `drive`         frees the drive of its noise and its trajectory;
3. `filters`       designs the fixed filters, whose gains are to be tracked beside those of the `companions`;
4. `blocks`        reduces the samples to normal equations, a block at a time;
5. `fitting`       fits the `courses`, their `shapes` and the `noise` in turn, while `search` adds what is missing and
                   `steady_parts` takes out what repeats;
6. `readout`       turns the gains into impedances with error bars, at times that follow the speed of the cell;
7. `abrupt`        lists the sudden changes.

`live` does all this on the latest samples, during a measurement. The smoother is in `estimators.kalman`.
"""
