"""Fits the model and the noise to the blocks, each in turn.

Polynomials come first, since their fit is linear and cannot go astray. Their strong components are then tracked, and
further shapes are added for as long as the residuals show any.
"""

from collections.abc import Sequence

import numpy as np

from estimators.significance import METERS_OWN
from estimators.time_varying.adaptive import noise
from estimators.time_varying.adaptive.blocks import Blocks
from estimators.time_varying.adaptive.courses import Courses
from estimators.time_varying.adaptive.filters import FilterBank
from estimators.time_varying.adaptive.search import (
    MOST_TRACKED,
    add_changing_shapes,
    drop_idle_shapes,
    promote_polynomials,
)
from estimators.time_varying.adaptive.shapes import improve_shapes
from estimators.time_varying.adaptive.steady_parts import OwnPart, distortion, own_part

_FIRST_NOISE = 0.01  # of the response's swing; a guess that the first step replaces
_FIRST_STEPS = 3  # of the shapes with the polynomials alone, in which the noise and the drift settle
_LAST_STEPS = 2  # after the last search, in which idle courses are dropped
_LEARNING = 4  # rounds of MacKay's rule between two steps of the shapes
_MOST_SEARCHES = 3  # after each look at the residuals; that many can find all the courses there is room for
_MOST_LOOKS = 2  # at the residuals after the first; each may cost a pass over all the samples
_LEAST_FREE = 0.25  # of a block's samples, that its residuals are taken to keep
_BURST = 4  # times the usual variance, beyond which a block counts for less in the steady parts


class Fit:
    """The `model`, and for each stretch the frequencies' `own_parts`.

    If something `repeats` on the idle harmonics, as distortion and rounding do, that is taken out.
    """

    def __init__(self, blocks: Blocks, bank: FilterBank, frequency: np.ndarray, repeats: bool) -> None:
        self.blocks, self.bank, self._frequency, self._repeats = blocks, bank, frequency, repeats
        self.model = Courses(blocks, bank.sizes, 1 / (frequency[0] * blocks.seconds))
        self.own_parts: list[OwnPart] = []
        self._responses: Sequence[np.ndarray] = [stretch.response for stretch in blocks.stretches]
        self._colour: np.ndarray | None = None
        self._equations = blocks.equations(bank, self._responses, None)
        self._variance = np.full(blocks.count, (_FIRST_NOISE * bank.companions.swing) ** 2)
        self._hand_over()
        self._run()

    @property
    def slow_response(self) -> np.ndarray:
        """By block: the drift, and the level that moves with the courses."""
        return self.model.drift[:, 0] + self.bank.companions.swing * self.model.gains[:, 0, self.bank.own_sizes.size]

    def _run(self) -> None:
        for _ in range(_FIRST_STEPS):
            self._step()
        # What the polynomials miss of a change would pass for the frequencies' own parts, so those wait if they can.
        self._look_at_residuals(with_own_parts=self._repeats)
        if added := promote_polynomials(self.model):
            self._take_up(added)
        self._search(1)
        for _ in range(_MOST_LOOKS):
            is_reweighted = self._look_at_residuals(with_own_parts=True)
            if is_reweighted:
                self._step()
            has_grown = self._search(_MOST_SEARCHES)
            if not (has_grown or is_reweighted) or self.model.tracked >= MOST_TRACKED:
                break
        for _ in range(_LAST_STEPS):
            drop_idle_shapes(self.model)
            self._step()

    def _search(self, most: int) -> bool:
        """Search for changing shapes up to `most` times. Returns whether any was added."""
        before = self.model.tracked
        for _ in range(most):
            if not (added := add_changing_shapes(self.model)):
                break
            self._take_up(added)
        return self.model.tracked > before

    def _take_up(self, added: int) -> None:
        """New courses find their agility before the others may answer to what they miss."""
        self.model.smooth(_LEARNING, newest=added)
        self.model.realign()
        self.model.smooth(_LEARNING, newest=self.model.tracked)
        self._step()

    def _step(self) -> None:
        """One step of the shapes, then of the courses, then of the noise."""
        self.model.realign()
        improve_shapes(self.model)
        self.model.smooth(_LEARNING)
        self._weigh()

    def _weigh(self) -> None:
        """Weight each block by the loudness of its residuals."""
        squares, size = self.model.misfit()[0] * self._variance, self.blocks.size
        quietest = (METERS_OWN * self.bank.companions.swing) ** 2
        free = np.maximum(size - self.model.freedom.sum(axis=1), _LEAST_FREE * size)
        self._variance = np.maximum(noise.loudness(squares, free, self.blocks.is_filled), quietest)
        self._hand_over()

    def _hand_over(self) -> None:
        """Give the model the equations, scaled to noise of unit variance."""
        self.model.use(self._equations / self._variance[:, None, None])

    def _look_at_residuals(self, with_own_parts: bool) -> bool:
        """Take their steady parts out of the responses, and weight by the colour of the rest.

        Returns whether that changed enough for the blocks' equations to be made again.
        """
        blocks, drift = self.blocks, self.model.drift @ self.blocks.shapes
        measured = [stretch.response for stretch in blocks.stretches]
        residuals = blocks.unexplained(self.bank, measured, self.model.gains) - drift
        steady = self._steady_parts(residuals, with_own_parts)
        responses = [response - part for response, part in zip(measured, steady)]
        for number, rows in enumerate(blocks.rows):
            residuals[rows] -= steady[number][blocks.samples(number)].reshape(-1, blocks.size)

        filled = blocks.is_filled
        colour = noise.colour(residuals[filled], drift[filled], self._variance[filled])
        moved = sum(np.sum((new - old) ** 2) for new, old in zip(responses, self._responses))
        if noise.is_alike(colour, self._colour) and moved < self.bank.sizes.size * np.median(self._variance):
            return False
        self._responses, self._colour = responses, colour
        self._equations = blocks.equations(self.bank, self._responses, self._colour)
        self._hand_over()
        self._weigh()
        return True

    def _steady_parts(self, residuals: np.ndarray, with_own_parts: bool) -> list[np.ndarray]:
        """For each stretch, the samples of what is steady in residuals[block, sample]. It renews the `own_parts`."""
        blocks = self.blocks
        trust = np.minimum(_BURST * np.median(self._variance) / self._variance, 1)[:, None]
        mean_ratio = self.bank.response(self._frequency / blocks.stretches[0].sample_rate) @ self.model.shapes[:, 0]
        if self._repeats:
            # The drift's flicker takes up the lines that are slower than a block, so they are sought in that too.
            residuals = residuals + self.model.flicker[:, None]
        parts, self.own_parts = [], []
        for number, (stretch, rows) in enumerate(zip(blocks.stretches, blocks.rows)):
            residual = np.zeros(stretch.drive.size)
            residual[blocks.samples(number)] = (residuals[rows] * trust[rows]).ravel()
            own = own_part(residual, blocks.drives[number], self._frequency, np.abs(mean_ratio))
            steady = own.samples if with_own_parts else np.zeros(residual.size)
            if self._repeats and stretch.periods > 1:
                steady = steady + distortion(residual, stretch)
            self.own_parts.append(own)
            parts.append(steady)
        return parts
