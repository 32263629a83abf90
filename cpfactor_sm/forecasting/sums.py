"""The variance of a forecast of a level, whose error is a sum of the errors in its changes."""

from itertools import islice

import numpy as np

from ..numerics.types import FloatArray
from .predictor import Predictor, responses


def added_by_summing(
    predictor: Predictor, shocks: FloatArray, sums: FloatArray, steps: int, n: int
) -> FloatArray:
    """By how much the level's variance exceeds the change's, shape (steps, cells).

    `shocks` (m, cells) have the one-step errors' covariance as their sum of outer products, and
    `sums` (2, cells) add changes up to levels. The error in a mean estimated from n periods acts
    as the same shock in every period, and so adds up faster than the errors themselves.
    """
    last, earlier, drift, level_drift = np.zeros((4, *shocks.shape))
    of_shocks, of_mean = np.zeros((2, steps, shocks.shape[1]))
    for step, change in enumerate(islice(responses(predictor, shocks), steps)):
        earlier, last = last, sums[0] * last + sums[1] * earlier + change
        drift, level_drift = drift + change, level_drift + last
        of_shocks[step] = (last**2 - change**2).sum(0)
        of_mean[step] = (level_drift**2 - drift**2).sum(0) / n
    return predictor.excess(steps)[:, None] * (of_shocks.cumsum(0) + of_mean)
