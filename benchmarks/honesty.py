"""How often `analyze` is wrong without saying so, on records that are drawn at random."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from benchmarks.timing import Figures
from estimators import EstimationError, analyze
from tests.support.hard_records import Judged, draw, judge

SEEDS = range(40_000, 40_250)  # none of which shaped the code
LONGEST = 16  # periods


def random_records() -> Figures:
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        outcomes = dict(zip(SEEDS, pool.map(_outcome, SEEDS, chunksize=10)))
    judged = {seed: outcome for seed, (outcome, _) in outcomes.items() if outcome}
    far_off = [seed for seed, one in judged.items() if one.is_far_off]
    unflagged = [seed for seed in far_off if not judged[seed].is_warned]
    clean = [judged[seed] for seed in judged if outcomes[seed][1]]
    yield "records, and those refused", f"{len(outcomes)}, {len(outcomes) - len(judged)}"
    yield "with other tones than were applied", str(sum(not one.has_the_tones for one in judged.values()))
    yield "far off, with a warning", str(len(far_off) - len(unflagged))
    yield "far off, without one", f"{len(unflagged)}; seeds {unflagged}"
    yield "mean coverage of the 95 % bounds", f"{np.mean([one.coverage for one in judged.values()]):.1%}"
    yield "clean records, and those warned of", f"{len(clean)}, {sum(one.is_warned for one in clean)}"


def _outcome(seed: int) -> tuple[Judged | None, bool]:
    """None if the record was refused; and whether it is clean: smooth in its cell and trajectory, and undisturbed."""
    drawn = draw(seed, LONGEST)
    is_clean = drawn.kinds["change"] in ("none", "smooth") and drawn.kinds["disturbance"] in ("none", "clock", "hum")
    is_clean &= drawn.kinds["trajectory"] not in ("steps", "cycles")
    try:
        return judge(analyze(drawn.record).impedance, drawn), is_clean
    except EstimationError:
        return None, is_clean


BENCHMARKS = [random_records]
