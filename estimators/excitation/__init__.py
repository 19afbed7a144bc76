"""The way in: from a record to one description of its excitation, which the diagnosis and every estimator receive.

`finding` takes a record through these steps, in this order:

1. `rows`        leaves out the rows that a logger got wrong;
2. `gaps`        cuts the record at its gaps; `stamps` samples each part evenly, and `holds` joins the turns of a step;
3. `control`     tells which channel was the drive;
4. `rests`       leaves out the times at which nothing was applied;
5. `trajectory`  parts the drive's lines into those of a slow sweep or load, and the tones;
6. `period`      derives a period from the tones, if they have one;
7. `harmonics`   lists every tone of that period;
8. `spurs`       removes hum.

`tones` holds steps 5 to 7 together. Where the drive shows no steady lines, it may be a sweep of sines (`sweeps`), a
sine of very few cycles (`lone_sine`), a comb too dense to resolve (`repetition`), or else broadband. A record with a
program takes its drive and its tones from there. The outcome is a `description.Excitation`.

`mains` says where hum may lie. `corners` serves later stages: it takes a trajectory with corners out of the drive.
"""
