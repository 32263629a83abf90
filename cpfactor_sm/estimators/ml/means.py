"""The cells' means, which `mean_weight` asks the loadings to fit along with the covariance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...numerics.sample import Sample, time_sums
from ...numerics.types import BoolArray, FloatArray, IntArray


class MeanRow(NamedTuple):
    """The means times the root of their weight, on the sample's scale, shape (R, cells).

    The row's outer product is what Lettau and Pelger (2020) add to the covariance. A mean is taken
    over all periods, with gaps filled, so that late starters' means refer to the same years as the
    others'. `seen` (cells,) is false for a cell that is never observed, whose value here is zero.
    """

    values: FloatArray
    seen: BoolArray
    weight: float

    @classmethod
    def of(cls, sample: Sample, weight: float) -> MeanRow:
        """Estimate the means of a sample, or those of each replicate in a batch."""
        shares = sample.weigh(np.ones((1, 1, sample.n)))
        shares = shares / shares.sum(-1, keepdims=True)
        means = sample.scaled(time_sums(shares, sample.values))[:, 0]
        seen = np.ones(sample.cells, dtype=bool)
        if sample.gaps is not None:
            seen &= ~sample.gaps.all(0).ravel()
        if sample.varies is not None:  # a constant cell has no spread to measure its mean by
            seen &= sample.varies
        return cls(np.sqrt(weight) * means * seen, seen, weight)

    def subset(self, members: IntArray) -> MeanRow:
        """Some replicates of a batch."""
        return self._replace(values=self.values[members])
