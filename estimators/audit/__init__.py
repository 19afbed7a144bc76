"""The way out: every result is held against the record that it came from.

`auditing` holds a built-in method's result against each stretch (`stretch_check`), in this order:

1. `prediction`  predicts the response from the result, and keeps what is left, less the `seam` and the `switch_on`;
2. `tiles`       cuts that into tiles of frequency and time;
3. `scan`        finds errors in them, by `runs` of tiles and by steady `swings`, and the `loudness` of the noise;
4. `neighbours`, `odd_tone` and `lopsided` find a spur that a tone has taken up, which leaves no residual;
5. `remarks`     says where the error bars were widened, and why.

`second_opinion` holds the adaptive method against another, where `analyze` has run both.

A mishap of the instrument or the wiring leaves no residual either. `sign`, `lag` and `timing` judge the spectrum by the
passive `networks` that can give it, and `meters`, `ranges` and `response` look at the readings.
"""
