"""Finds the shapes for given courses, by a regression on each filter's output times each course.

The smoother's states are integrated out, which makes this a Gauss-Newton step of the whole model, and gives the whole
covariance. A change of a shape along a tracked one would only trade with the courses, so the step keeps clear of those.
"""

import numpy as np
from scipy import linalg

from estimators.floats import TINY_AMPLITUDE
from estimators.time_varying.adaptive.courses import Courses, Observed

_SCALE_ROUNDS = 3  # of MacKay's rule for the size of each shape
_SPARE = 10  # a change too faint to be found may still be there, so each shape keeps about this many degrees of freedom
_UNSEEN = 0.02  # degrees of freedom; an unknown that the record gives fewer is left at its prior
_BLOCKS_AT_ONCE = 64  # which bounds the memory
_ROUNDING = 1e-14  # the least eigenvalue that is believed of a matrix with a diagonal of ones


def improve_shapes(model: Courses) -> None:
    """Take one Gauss-Newton step."""
    step = _Step(model)
    model.reshape(step.change, step.scales)


def covariances(model: Courses) -> np.ndarray:
    """[block, filter, filter], of the gains: from the tracked courses, and from the shapes."""
    step = _Step(model)
    levels = model.in_block[: model.tracked]
    of_courses = levels @ step.smoother.covariance() @ levels.T
    return model.tracked_shapes @ of_courses @ model.tracked_shapes.T + step.covariance(levels)


class _Step:
    """One Gauss-Newton step: the `change` of the shapes, their new `scales`, and the `covariance` that is left.

    The unknowns are by course, and then by untracked direction. The courses are scaled to unit rms for it.
    """

    def __init__(self, model: Courses) -> None:
        self._model, observed = model, model.observe()
        self.smoother = model.smoother(observed)
        self._rms = np.sqrt(np.mean(model.values[model.blocks.is_filled, 0] ** 2, axis=0)) + TINY_AMPLITUDE
        self._values = model.values / self._rms
        self._least_scale = _least_scale(model)
        self.scales = np.maximum(model.scales, self._least_scale)

        # The directions are turned so that the prior's precision is diagonal.
        free = model.untracked(model.metric)
        self._prior, turn = np.linalg.eigh(free.T / model.sizes**2 @ free)
        self._free = free @ turn
        # The record says nothing of most directions of a faint shape, which saves the work on them.
        count = model.blocks.is_filled.sum()
        information = count * np.sum(self._free * (model.plain_information @ self._free), axis=0)
        self._is_seen = np.outer(self.scales**2, information) > _UNSEEN * self._prior
        self._is_seen[:, 0] = True

        regressors = self._regressors(observed)
        self._innovations = self.smoother.innovations(regressors)
        self._solve(*self._equations(observed, regressors))

    def _equations(self, observed: Observed, regressors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The normal equations with the states integrated out.

        The states take a part of each block's equations, and give back what they cannot explain.
        """
        model, seen = self._model, self._is_seen.ravel()
        taken = _inner_products(regressors, (observed.columns @ model.target()[..., None]).swapaxes(1, 2))
        returned = _inner_products(self._innovations, self.smoother.innovations(model.data(observed)[0]))
        gram, target = self._plain_equations()
        gram, target = gram * np.outer(seen, seen), target * seen
        gram[np.ix_(seen, seen)] += (returned - taken)[:, :-1]
        target[seen] += (returned - taken)[:, -1]
        return gram, target

    def _regressors(self, observed: Observed) -> np.ndarray:
        """[block, unknown that is seen, observation]."""
        filters = self._model.sizes.size
        of_level, of_slope = (
            self._free.T @ observed.columns[..., first : first + filters].swapaxes(1, 2) for first in (0, filters)
        )
        parts = [
            level[:, None, None] * of_level[:, seen] + slope[:, None, None] * of_slope[:, seen]
            for (level, slope), seen in zip(self._values.T, self._is_seen)
        ]
        return np.concatenate(parts, axis=1)

    def covariance(self, levels: np.ndarray) -> np.ndarray:
        """[block, filter, filter]: what the shapes' errors do to the gains, less what the courses make up for."""
        seen = self._is_seen.ravel()
        states = self.smoother.smoothed(self._innovations)[0]
        by_course = self._free @ self._root.reshape(self._rms.size, -1, seen.size)
        parts = []
        for first in range(0, len(states), _BLOCKS_AT_ONCE):
            rows = slice(first, first + _BLOCKS_AT_ONCE)
            made_up = np.tensordot(levels @ states[rows].swapaxes(1, 2), self._root[seen], 1)
            errors = np.tensordot(self._values[rows, 0], by_course, 1) - self._model.tracked_shapes @ made_up
            parts.append(errors @ errors.swapaxes(1, 2))
        return np.concatenate(parts)

    def _plain_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """The normal equations without any states."""
        model, values, free = self._model, self._values, self._free
        count, filters, courses = len(values), model.sizes.size, self._rms.size
        level, slope = slice(filters), slice(filters, 2 * filters)

        def summed(first: int, second: int, rows: slice, columns: slice) -> np.ndarray:
            """Over the blocks: the courses' levels (0) or slopes (1), times that part of the equations."""
            pairs = (values[:, first, :, None] * values[:, second, None]).reshape(count, -1)
            sums = pairs.T @ model.equations[:, rows, columns].reshape(count, -1)
            sums = free.T @ sums.reshape(courses, courses, filters, filters) @ free
            return sums.swapaxes(1, 2).reshape(courses * free.shape[1], -1)

        mixed = summed(0, 1, level, slope)
        gram = summed(0, 0, level, level) + mixed + mixed.T + summed(1, 1, slope, slope)
        target = (model.equations[:, : 2 * filters] @ model.target()[..., None]).reshape(2 * count, filters)
        return gram, (values.reshape(2 * count, courses).T @ target @ free).ravel()

    def _solve(self, gram: np.ndarray, target: np.ndarray) -> None:
        """Each shape has a Gaussian prior: the filters' likely gains, times a scale that is learnt."""
        model, free = self._model, self._free
        shapes, weighted = model.shapes * self._rms, free.T / model.sizes**2
        for _ in range(_SCALE_ROUNDS):
            prior = np.outer(1 / self.scales**2, self._prior)
            self._root = _inverse_root(gram + np.diag(prior.ravel()))
            pulled = target - (weighted @ shapes / self.scales**2).T.ravel()
            change = free @ (self._root @ (self._root.T @ pulled)).reshape(prior.shape).T
            freedom = np.sum(1 - prior * np.sum(self._root**2, axis=1).reshape(prior.shape), axis=1)
            squares = np.sum(((shapes + change) / model.sizes[:, None]) ** 2, axis=0)
            self.scales = np.maximum(np.sqrt(squares / (freedom.clip(min=0) + 1)), self._least_scale)
        self.change = change / self._rms


def _least_scale(model: Courses) -> float:
    """The scale of a prior under which the record decides about `_SPARE` directions of a shape."""
    signal_to_noise = np.linalg.eigvalsh(model.information * np.outer(model.sizes, model.sizes))[::-1]
    weakest = signal_to_noise[:_SPARE][-1] * model.blocks.is_filled.sum()
    return 1 / np.sqrt(max(weakest, 1))


def _inner_products(regressors: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Over blocks and observations, for arrays by [block, column, observation]. The response's are the last column."""
    size = regressors.shape[1] + 1
    products = np.zeros((size, size))
    for first in range(0, len(regressors), _BLOCKS_AT_ONCE):
        rows = slice(first, first + _BLOCKS_AT_ONCE)
        columns = np.concatenate([regressors[rows].swapaxes(0, 1), response[rows].swapaxes(0, 1)]).reshape(size, -1)
        products += columns @ columns.T
    return products[:-1]


def _inverse_root(matrix: np.ndarray) -> np.ndarray:
    """R, such that R R' is the inverse of a matrix that rounding may have left a little short of definite."""
    scale = 1 / np.sqrt(np.abs(matrix.diagonal()))
    balanced = matrix * scale * scale[:, None]
    try:
        root = linalg.solve_triangular(linalg.cholesky(balanced), np.eye(len(matrix)))
    except linalg.LinAlgError:
        values, vectors = linalg.eigh(balanced)
        root = vectors / np.sqrt(np.maximum(values, 2 * abs(values[0]) + _ROUNDING))
    return scale[:, None] * root
