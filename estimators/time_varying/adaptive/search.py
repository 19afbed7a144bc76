"""Looks in the residuals for shapes that change, and lets go of those that do not."""

import numpy as np

from estimators.floats import TINY
from estimators.time_varying.adaptive.courses import Courses

MOST_TRACKED = 8
"""Courses. The work grows as their cube, and a cell that needs more gains little from shared ones."""

_AT_ONCE = 3  # shapes from one search at most; more would save searches, but add some that prove idle
_ALIKE = 0.3  # a weaker shape than this share of the strongest may be an error of that one, and waits
_MARGIN = 1.5  # beyond the largest singular value that noise gives, whose own spread is about a half
_PLAIN = 2  # times that value, for a component of the polynomials to be tracked
_LIKELY_CHANGE = 0.1  # relative; a shape that would have to be far larger to show is not looked for
_CUT = 0.5  # cycles of the lowest frequency, in a span whose ends let all the drift's share of the noise through
_FEWEST_SPANS = 2  # a single one holds no change


def add_changing_shapes(model: Courses) -> int:
    """The residuals' match with the filters is summed over spans of time, and whitened.

    Noise then gives a matrix [span, filter] whose largest singular value is sqrt(spans) + sqrt(filters). A shape that
    changes gives a larger one. Spans of every length are tried, for quick changes and for slow ones. Returns how many
    shapes were added.
    """
    room = min(MOST_TRACKED, model.sizes.size - 1) - model.tracked
    if room <= 0:
        return 0
    count = int(model.blocks.is_filled.sum())
    prior = np.diag(1 / (_LIKELY_CHANGE * model.sizes) ** 2) / count
    match = model.misfit()[1][model.blocks.is_filled]

    best_excess, best_spans, found = 0.0, 0, np.empty((0, 0))
    spans = count
    while spans >= _FEWEST_SPANS:
        # The drift takes the slow part of the match's noise, but the ends of a short span cut through it.
        cut = min(_CUT * model.slowest * spans / count, 1)
        noise = (1 - cut) * model.information + cut * model.plain_information
        free = model.untracked(noise + prior)
        dimensions = np.trace(free.T @ noise @ free)
        sums = np.add.reduceat(match, np.arange(spans) * count // spans) @ free / np.sqrt(count / spans)
        _, sizes, directions = np.linalg.svd(sums, full_matrices=False)
        excess = sizes - (np.sqrt(spans) + np.sqrt(dimensions) + _MARGIN)
        if excess[0] > best_excess:
            best_excess, best_spans = excess[0], spans
            found = directions[excess > _ALIKE * excess[0]] @ free.T
        spans //= 2
    found = found[: min(room, _AT_ONCE)]
    for shape in found:
        model.add(shape, reach=count / best_spans / 2)
    return len(found)


def promote_polynomials(model: Courses) -> int:
    """Track the principal components of the polynomials' shapes that stand far out of the noise."""
    count, root = int(model.blocks.is_filled.sum()), np.linalg.cholesky(model.metric)
    whitened = root.T @ model.shapes[:, 1 : model.fixed] * np.sqrt(count)
    directions, sizes, _ = np.linalg.svd(whitened, full_matrices=False)
    is_plain = sizes > _PLAIN * (np.sqrt(model.sizes.size) + np.sqrt(model.fixed))
    for direction in directions.T[is_plain][: min(MOST_TRACKED, model.sizes.size - 1)]:
        model.add(np.linalg.solve(root.T, direction))
    return model.tracked


def drop_idle_shapes(model: Courses) -> None:
    """A tracked course must hold more than the noise that its degrees of freedom and its shape's would take up."""
    while model.tracked:
        shapes, levels = model.tracked_shapes, model.values[model.blocks.is_filled, 0, model.fixed :]
        # Only the part of a course that the others do not share counts.
        own = 1 / np.linalg.pinv(levels.T @ levels, hermitian=True).diagonal().clip(min=TINY)
        energy = own * np.einsum("mc,mn,nc->c", shapes, model.information, shapes)
        excess = energy - (model.freedom.sum(axis=0)[:-1] + model.sizes.size - model.tracked)
        if excess.min() > 0:
            return
        model.drop(int(excess.argmin()))
