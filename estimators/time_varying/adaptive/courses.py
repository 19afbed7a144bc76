"""The model: the filters' gains are a few shapes, each times a course over time.

    gains(t) = sum over c of shapes[c] * courses[c](t)

The first courses are fixed polynomials, of which the very first is the constant. The others are tracked. Given the
shapes, a Kalman smoother finds the tracked courses and the drift. Given the courses, a Gauss-Newton step finds the
shapes, with the smoother's states integrated out.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from estimators.floats import TINY
from estimators.kalman.agility import FREE, IN_BLOCK, ORDERS, STEP, Agility
from estimators.kalman.smoother import Smoother
from estimators.time_varying.adaptive.blocks import DRIFT_SHAPES, Blocks

_HIGHEST_ORDER = 6  # of the fixed polynomials, which hold what is smooth and too faint to be tracked
_FLICKER_BLOCKS = np.array([2.0, 12.0, np.inf])  # the memories of three noises that add to the drift, as 1/f noise does
_FAINT = 0.1  # they start at this share of a block's noise, and keep at least as much over the whole record
_STEEPEST_FALL = 0.3  # MacKay's rule lowers their variances slowly, so its factor is applied twice more, down to this
_FIRST_REACH = 3  # blocks. A course that starts quick grows stiff; one that starts stiff may become a staircase
_RIDGE = 1e-11  # relative; it keeps a block's equations definite


@dataclass(frozen=True)
class Observed:
    """A block's equations, as observations of the smoother's states.

    `columns` [block, observation, column] is what each column of a block would add to them. `units` is the variance
    that one block leaves on the level of each tracked course, and last of the drift.
    """

    rows: np.ndarray
    columns: np.ndarray
    units: np.ndarray


class Courses:
    """`shapes` is [filter, course], and `values` is [block, level or slope, course]. `drift` is [block, shape].

    `scales` are the sizes of the shapes beside the filters' likely gains. `freedom` is what each tracked course, and
    last the drift, uses in each block.
    """

    def __init__(self, blocks: Blocks, sizes: np.ndarray, slowest: float) -> None:
        """`sizes` are the filters' likely gains, and `slowest` the blocks in a cycle of the lowest frequency."""
        self.blocks, self.sizes, self.slowest = blocks, sizes, slowest
        self.fixed = _HIGHEST_ORDER + 1  # the number of fixed courses
        self.scales = np.ones(self.fixed)
        self.shapes = np.zeros((sizes.size, self.fixed))
        self.values = _polynomials(blocks.count)
        self.drift = np.zeros((blocks.count, DRIFT_SHAPES))
        self.freedom = np.zeros((blocks.count, 1))
        self.equations = np.empty(0)
        self._agilities: list[Agility] = []  # of the tracked courses, and last of the drift
        self._flicker = np.zeros(_FLICKER_BLOCKS.size)  # the variances of their kicks
        # The smoother's states are ORDERS for each tracked course, as many for the drift, and one for each flicker.
        self._states = np.zeros((blocks.count, ORDERS + _FLICKER_BLOCKS.size))
        self._observed: Observed | None = None
        self._information: np.ndarray | None = None

    @property
    def tracked(self) -> int:
        return self.shapes.shape[1] - self.fixed

    @property
    def tracked_shapes(self) -> np.ndarray:
        return self.shapes[:, self.fixed :]

    @property
    def gains(self) -> np.ndarray:
        """[block, level or slope, filter]."""
        return self.values @ self.shapes.T

    @property
    def flicker(self) -> np.ndarray:
        """By block: the part of the drift's level that is noise, and no smooth course."""
        return self._states[:, -_FLICKER_BLOCKS.size :].sum(axis=1)

    def use(self, equations: np.ndarray) -> None:
        """Take the blocks' equations, weighted so that the noise has unit variance."""
        self.equations, self._observed, self._information = equations, None, None

    def add(self, shape: np.ndarray, reach: float = np.inf) -> None:
        """Track one more shape, which may change within so many blocks."""
        unit = 1 / (shape @ self.metric @ shape)
        self._agilities.insert(self.tracked, Agility.smooth_over(min(reach, _FIRST_REACH), self.blocks.count, unit))
        self._states = np.insert(self._states, [ORDERS * self.tracked] * ORDERS, 0, axis=1)
        self.shapes, self.scales = np.column_stack([self.shapes, shape]), np.append(self.scales, 1.0)
        self.values = np.pad(self.values, [(0, 0), (0, 0), (0, 1)])
        self._observed = None

    def drop(self, number: int) -> None:
        """Forget one of the tracked courses. The polynomials take over what they can of it."""
        polynomials = self.values[:, 0, : self.fixed]
        share = np.linalg.lstsq(polynomials, self.values[:, 0, self.fixed + number])[0]
        self.shapes[:, : self.fixed] += np.outer(self.shapes[:, self.fixed + number], share)
        del self._agilities[number]
        self.freedom = np.delete(self.freedom, number, axis=1)
        self._states = np.delete(self._states, slice(ORDERS * number, ORDERS * (number + 1)), axis=1)
        self.shapes, self.values, self.scales = (
            np.delete(x, self.fixed + number, axis=-1) for x in (self.shapes, self.values, self.scales)
        )
        self._observed = None

    @property
    def information(self) -> np.ndarray:
        """[filter, filter]: what a typical block tells of the gains, less what the drift may take for itself."""
        if self._information is None:
            self._information = self._information_beside_the_drift() / self.blocks.is_filled.sum()
        return self._information

    def _information_beside_the_drift(self) -> np.ndarray:
        """Summed over the blocks.

        A drift that is free in each block would take all of the filters' outputs that looks like its shapes. But it is
        smooth, so it returns the part of that which it cannot follow from block to block: the smoother's innovations.
        """
        filters, drift = self.sizes.size, slice(-DRIFT_SHAPES - 1, -1)
        products = self.equations[:, drift, drift]
        root = np.linalg.cholesky(products + np.diag(_RIDGE * products.mean(axis=0).diagonal()))
        taken = np.linalg.inv(root) @ self.equations[:, drift, :filters]
        states = slice(ORDERS * self.tracked, None)
        rows = root.swapaxes(1, 2) @ self.in_block[-DRIFT_SHAPES:, states]
        smoother = Smoother(self._transition[states, states], rows, self._kicks(self.observe())[:, states])
        returned = smoother.innovations(taken.swapaxes(1, 2)).swapaxes(1, 2)
        taken, returned = taken.reshape(-1, filters), returned.reshape(-1, filters)
        return self.equations[:, :filters, :filters].sum(axis=0) - taken.T @ taken + returned.T @ returned

    @property
    def plain_information(self) -> np.ndarray:
        """The `information`, as if the drift were known."""
        filters = self.sizes.size
        return self.equations[:, :filters, :filters].sum(axis=0) / self.blocks.is_filled.sum()

    def untracked(self, metric: np.ndarray) -> np.ndarray:
        """[filter, direction]: orthonormal in a metric, and at right angles to the tracked shapes."""
        root = np.linalg.cholesky(metric)
        square = np.linalg.qr(root.T @ self.tracked_shapes, mode="complete")[0]
        return linalg.solve_triangular(root.T, square[:, self.tracked :])

    @property
    def metric(self) -> np.ndarray:
        """The `information` with what is known beforehand. It measures how plain a change of some shape would be."""
        return self.information + np.diag(1 / self.sizes**2) / self.blocks.is_filled.sum()

    def realign(self) -> None:
        """Turn the tracked courses into the principal components of their change, so that no two are alike.

        They also take over what the polynomials hold of their shapes.
        """
        if not self.tracked:
            return
        shapes, values = self.tracked_shapes, self.values[..., self.fixed :]
        overlap = shapes.T @ self.metric @ shapes
        shared = np.linalg.solve(overlap, shapes.T @ self.metric @ self.shapes[:, 1 : self.fixed])
        self.shapes[:, 1 : self.fixed] -= shapes @ shared
        values = values + self.values[..., 1 : self.fixed] @ shared.T

        # The principal components are taken in the metric, with the largest first.
        root = np.linalg.cholesky(overlap)
        levels = values[self.blocks.is_filled, 0] @ root
        turn = root @ np.linalg.eigh(levels.T @ levels)[1][:, ::-1]
        self._agilities[:-1] = [Agility.mixed(self._agilities[:-1], weights) for weights in turn.T]
        self.shapes[:, self.fixed :] = shapes @ np.linalg.inv(turn).T
        self.values[..., self.fixed :] = values @ turn
        own = slice(ORDERS * self.tracked)
        self._states[:, own] = self._states[:, own] @ np.kron(turn, np.eye(ORDERS))
        self._observed = None

    def misfit(self) -> tuple[np.ndarray, np.ndarray]:
        """For each block: the sum of the squared residuals, and their inner products with the filters' outputs."""
        weights = np.hstack([-self.gains.reshape(len(self.drift), -1), -self.drift, np.ones((len(self.drift), 1))])
        products = (self.equations @ weights[..., None])[..., 0]
        return np.sum(products * weights, axis=1), products[:, : self.sizes.size]

    def smooth(self, rounds: int, newest: int = 0) -> None:
        """Find the tracked courses and the drift, after learning their agility in so many `rounds`.

        If `newest` is given, only that many of the last tracked courses learn.
        """
        observed = self.observe()
        data, start = self.data(observed)
        for left in range(rounds, -1, -1):
            smoother = self.smoother(observed)
            states, pull = smoother.smoothed(smoother.innovations(data))
            if left:
                self._learn(pull[:, 0], smoother.stiffness(), observed.units, newest)
        self._take(states[:, 0] + start)

    def reshape(self, change: np.ndarray, scales: np.ndarray) -> None:
        """Add a `change` to the shapes, and take their new `scales`."""
        self.shapes, self.scales, self._observed = self.shapes + change, scales, None

    @property
    def in_block(self) -> np.ndarray:
        """From the states to the tracked courses' levels, then their slopes, then the shapes of the drift."""
        each = np.eye(self.tracked)
        courses = np.vstack([np.kron(each, IN_BLOCK[0]), np.kron(each, IN_BLOCK[1])])
        flicker = np.outer(np.arange(DRIFT_SHAPES) == 0, np.ones(_FLICKER_BLOCKS.size))
        return linalg.block_diag(courses, np.hstack([IN_BLOCK, flicker]))

    @property
    def _transition(self) -> np.ndarray:
        return linalg.block_diag(*[STEP] * (self.tracked + 1), np.diag(np.exp(-1 / _FLICKER_BLOCKS)))

    def observe(self) -> Observed:
        """The equations for the present shapes. The first call also gives the drift its first agility."""
        if self._observed is None:
            shapes, tracked = self.tracked_shapes, self.tracked
            select = linalg.block_diag(shapes, shapes, np.eye(DRIFT_SHAPES))
            products = select.T @ self.equations[:, :-1]
            own = products[..., :-1] @ select
            typical = own.diagonal(axis1=1, axis2=2).sum(axis=0) / self.blocks.is_filled.sum()
            root = np.linalg.cholesky(own + np.diag(_RIDGE * typical))
            units = 1 / typical[[*range(tracked), 2 * tracked]]
            self._observed = Observed(root.swapaxes(1, 2) @ self.in_block, np.linalg.inv(root) @ products, units)
            if len(self._agilities) == tracked:
                self._agilities.append(Agility.smooth_over(self.slowest, self.blocks.count, units[-1]))
                self._flicker = _FAINT * units[-1] / np.minimum(_FLICKER_BLOCKS, self.slowest / _FAINT) ** 2
        return self._observed

    def target(self) -> np.ndarray:
        """[block, column]: the weights that give the response less the fixed courses' part."""
        gains = self.values[..., : self.fixed] @ self.shapes[:, : self.fixed].T
        count = len(gains)
        return np.hstack([-gains.reshape(count, -1), np.zeros((count, DRIFT_SHAPES)), np.ones((count, 1))])

    def data(self, observed: Observed) -> tuple[np.ndarray, np.ndarray]:
        """The observations less those of the levels at which the courses start; and those levels, as states.

        They are the last estimate's, so that a prior about them need not be so wide as to cost digits.
        """
        start, step = np.zeros(self._states.shape), np.arange(self.blocks.count)
        for number, starts in enumerate(self._starts):
            since = np.array(starts)[np.searchsorted(starts, step, "right") - 1]
            start[:, ORDERS * number] = self._states[since, ORDERS * number]
        data = observed.columns @ self.target()[..., None] - observed.rows @ start[..., None]
        return data.swapaxes(1, 2), start

    @property
    def _starts(self) -> list[list[int]]:
        """The blocks at which each tracked course, and last the drift, is free to start at any level."""
        return [self.blocks.fresh_starts] * self.tracked + [self.blocks.starts]

    def smoother(self, observed: Observed) -> Smoother:
        return Smoother(self._transition, observed.rows, self._kicks(observed))

    def _kicks(self, observed: Observed) -> np.ndarray:
        """[block, state]: the variances of the kicks, which restrain nothing at a start."""
        kicks = [agility.variances.copy() for agility in self._agilities]
        for variances, starts, unit in zip(kicks, self._starts, observed.units):
            variances[starts] = FREE * unit
        return np.hstack([*kicks, np.tile(self._flicker, (self.blocks.count, 1))])

    def _learn(self, pull: np.ndarray, stiffness: np.ndarray, units: np.ndarray, newest: int) -> None:
        """One round of MacKay's rule, from the smoother's results by [block, state]."""
        freedom = []
        for number, starts in enumerate(self._starts):
            own = slice(ORDERS * number, ORDERS * (number + 1))
            pull[starts, own] = stiffness[starts, own] = 0
            freedom.append(np.sum(self._agilities[number].variances * stiffness[:, own], axis=1))
            if not newest or self.tracked - newest <= number < self.tracked:
                self._agilities[number] = self._agilities[number].learnt(pull[:, own], stiffness[:, own], units[number])
        self.freedom = np.column_stack(freedom)
        if newest:
            return
        own = slice(-_FLICKER_BLOCKS.size, None)
        ratio = np.sum(pull[:, own] ** 2, axis=0) / (np.sum(stiffness[:, own], axis=0) + TINY)
        hastened = self._flicker * ratio * np.clip(ratio, _STEEPEST_FALL, 1) ** 2
        self._flicker = np.clip(hastened, units[-1] * (_FAINT / len(pull)) ** 2, units[-1] * FREE)

    def _take(self, states: np.ndarray) -> None:
        """Adopt the smoothed states. The courses' means go to the constant, so that its shape is the mean spectrum."""
        tracked, in_block = self.tracked, states @ self.in_block.T
        courses = in_block[:, : 2 * tracked].reshape(len(states), 2, -1)
        self.drift = in_block[:, 2 * tracked :]
        mean = courses[self.blocks.is_filled, 0].mean(axis=0)
        courses[:, 0] -= mean
        states[:, : ORDERS * tracked : ORDERS] -= mean
        self.shapes[:, 0] += self.tracked_shapes @ mean
        self.values[..., self.fixed :], self._states = courses, states


def _polynomials(count: int) -> np.ndarray:
    """[block, level or slope, order]: Legendre's, with a mean square of 1."""
    place = (2 * np.arange(count) + 1) / count - 1
    series = np.diag(np.sqrt(2 * np.arange(_HIGHEST_ORDER + 1) + 1))
    levels = legendre.legval(place, series)
    slopes = legendre.legval(place, legendre.legder(series)) * 2 / count  # a block is 2 / count long
    return np.stack([levels.T, slopes.T], axis=1)
