"""Factors and residuals from the observed values alone."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..estimators.steps.records import CPEstimate
from ..numerics.linalg import outer
from ..numerics.sample import Sample
from ..numerics.types import BoolArray, FloatArray

# A period counts as empty if its observed cells hold less than this share of what a whole period
# tells about some factor. The factor's error there is seven or more times the usual one.
_LEAST_INFORMATION = 0.02


class Split(NamedTuple):
    """Some periods as factors (periods, d) and residuals (periods, cells).

    Residuals are zero where `seen` is false. In a period with nothing seen, so are the factors.
    """

    factors: FloatArray
    residuals: FloatArray
    seen: BoolArray


def cell_weights(estimate: CPEstimate) -> FloatArray:
    """The weight of each cell in the fit: one over its noise variance for "ml", otherwise one."""
    if estimate.likelihood:
        return 1 / outer(estimate.likelihood.variances)
    return np.ones(int(np.prod([len(side) for side in estimate.loadings])))


def split_periods(
    values: FloatArray, seen: BoolArray | None, basis: FloatArray, weights: FloatArray
) -> Split:
    """Regress each period's seen values on the patterns `basis` (d, cells), by weighted cells."""
    root = np.sqrt(weights)
    left, sizes, space = np.linalg.svd(basis * root, full_matrices=False)
    kept = sizes > 1e-12 * sizes[0]
    space, to_factors = space[kept], (left[:, kept] / sizes[kept]).T
    if seen is None:
        factors = values @ (space * root).T @ to_factors
        return Split(factors, values - factors @ basis, np.ones(values.shape, bool))
    d = len(space)
    information = (seen @ (space[:, None] * space).reshape(d * d, -1).T).reshape(-1, d, d)
    usable = np.linalg.eigvalsh(information)[:, 0] > _LEAST_INFORMATION
    seen, information[~usable] = seen & usable[:, None], np.eye(d)
    sums = (values * seen) @ (space * root).T
    factors = np.linalg.solve(information, sums[..., None])[..., 0] @ to_factors
    return Split(factors, (values - factors @ basis) * seen, seen)


def split_sample(sample: Sample, estimate: CPEstimate) -> Iterator[tuple[slice, Split]]:
    """The sample's periods, in runs, as the estimate's factors and residuals."""
    basis, weights = estimate.cp_basis(), cell_weights(estimate)
    seen = None if sample.gaps is None else ~sample.gaps.reshape(sample.n, -1)
    if seen is not None:
        weights = weights * seen.any(0)
    for rows, block in sample.row_blocks():
        yield rows, split_periods(block, None if seen is None else seen[rows], basis, weights)
