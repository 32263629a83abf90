"""How the errors in a cell's nowcasts pass into its own later predictions."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ...numerics.linalg import mT
from ...numerics.types import BoolArray, FloatArray

# Errors up to this lag keep their covariances, which cost its square. It covers a year of weeks.
# Errors at single lags beyond it count as independent.
_LONGEST_JOINT_LAG = 54


class OwnDynamics(NamedTuple):
    """Each cell's coefficients (lags, cells) on its own past, and those that sum it to a level.

    The level is l_t = sums[0] l_{t-1} + sums[1] l_{t-2} + y_t. `sums` is None without differences.
    """

    lags: tuple[int, ...]
    coefs: FloatArray
    sums: FloatArray | None

    def responses(self, steps: int) -> FloatArray:
        """Of each cell and of its level to a shock of its own, shape (2, steps, cells)."""
        path = np.zeros((steps, self.coefs.shape[1]))
        path[0], lags = 1.0, np.array(self.lags, dtype=int)
        for step in range(1, steps):
            path[step] = (self.coefs[lags <= step] * path[step - lags[lags <= step]]).sum(0)
        return np.stack([path, summed(path, self.sums)])


def summed(changes: FloatArray, sums: FloatArray | None) -> FloatArray:
    """The levels, from zero, of changes (steps, ..., cells)."""
    if sums is None:
        return changes
    levels = changes.copy()
    for step in range(1, len(levels)):
        levels[step] += sums[0] * levels[step - 1] + (step > 1) * sums[1] * levels[step - 2]
    return levels


class OwnErrors:
    """For each cell, the covariance of the errors in its latest values, its mean and its level.

    An observed value has no error. A later value does not revise an earlier nowcast.
    """

    def __init__(self, dynamics: OwnDynamics, mean_error: FloatArray) -> None:
        lags = np.array(dynamics.lags, dtype=int)
        near = lags <= _LONGEST_JOINT_LAG
        self._lags, self._coefs, self._sums = lags[near], dynamics.coefs[near].T, dynamics.sums
        self._far = list(zip(lags[~near], dynamics.coefs[~near] ** 2, strict=True))
        # The state holds the latest errors in a ring, then the mean's error, then two levels'.
        self._ring, self._period = int(self._lags.max(initial=1)), 0
        size = self._ring + (1 if self._sums is None else 3)
        self._covariance = np.zeros((len(mean_error), size, size))
        self._covariance[:, self._ring, self._ring] = mean_error
        longest = int(lags.max(initial=1))
        self._variances = deque([np.zeros(len(mean_error))] * longest, maxlen=longest)
        self._level_was_missing = np.zeros(len(mean_error), dtype=bool)
        self._look_ahead()

    def _look_ahead(self) -> None:
        """Find the errors of the next value, the next level and the last level from the state."""
        cells, size, _ = self._covariance.shape
        rows = np.zeros((cells, 1 if self._sums is None else 3, size))
        rows[:, :2, (self._period - self._lags) % self._ring] = self._coefs[:, None]
        rows[:, :2, self._ring] = 1.0
        if self._sums is not None:
            rows[:, 1, -2:], rows[:, 2, -2] = self._sums.T, 1.0
        self._with_state = rows @ self._covariance
        self._next = self._with_state @ mT(rows)
        for lag, squares in self._far:
            self._next[:, :2, :2] += (squares * self._variances[-lag])[:, None, None]

    def variances(self) -> FloatArray:
        """What earlier gaps add to the variance of the next value and level, shape (2, cells)."""
        level = 0 if self._sums is None else 1
        return np.stack([self._next[:, 0, 0], self._next[:, level, level]])

    def advance(self, shocks: FloatArray, missing: BoolArray, level_missing: BoolArray) -> None:
        """Move on by a period in which the unknown part of each error had the variance `shocks`."""
        self._next[:, :2, :2] += shocks[:, None, None]
        kept, places = np.zeros(self._next.shape), [self._period % self._ring]
        kept[:, 0, 0] = missing
        if self._sums is not None:
            # A level that reappears moves the one before it by as much, which keeps the slope.
            moved = self._level_was_missing & ~level_missing
            kept[:, 1, 1], kept[:, 2, 1] = level_missing, -1.0 * moved
            kept[:, 2, 2], self._level_was_missing = self._level_was_missing, level_missing
            places += [self._ring + 1, self._ring + 2]
        with_state = kept @ self._with_state
        with_state[:, :, places] = kept @ self._next @ mT(kept)
        self._covariance[:, places], self._covariance[:, :, places] = with_state, mT(with_state)
        self._variances.append(with_state[:, 0, places[0]].copy())
        self._period += 1
        self._look_ahead()
