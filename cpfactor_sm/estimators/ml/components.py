"""Principal components of the data, weighted by the noise's variances."""

from typing import NamedTuple

import numpy as np

from ...numerics.eigen import lanczos
from ...numerics.linalg import falling_eigh, outer
from ...numerics.sample import Sample
from ...numerics.types import FloatArray
from ..steps.noise import Variances, axis_order, fitted_product, total_profile

# The variances are updated this many times. They only start EM and weigh the eigenvalues, so they
# need not converge.
_ROUNDS = 3
# Up to a megabyte of data, all eigenvalues cost less than this many Lanczos steps for a few.
_DENSE_VALUES, _LANCZOS_STEPS = 2**17, 4
# The noise's AR(1) coefficient is capped, so that its filter never takes full differences.
_MOST_PERSISTENCE = 0.95


class WeightedComponents(NamedTuple):
    """Noise variances, the pooled AR(1) coefficient of the noise, and the leading components.

    `components` (m, cells) belong to the data divided by the noise's standard deviations. The
    length of each is its standard deviation. `series` (m, n) are their scores, of length one.
    """

    variances: Variances
    persistence: float
    components: FloatArray
    series: FloatArray


def weighted_components(sample: Sample, count: int) -> WeightedComponents:
    """Alternate between `count` principal components and the variances that they leave.

    The components come from subspace iteration. Its random start is a set of time series, so the
    result does not depend on the order of the cells.
    """
    sample = sample.origin
    squares, products = sample.cell_moments()
    variances = floors = total_profile(sample)
    width = min(count + 1, sample.n - 1, sample.cells)
    sums = sample.sums(np.random.default_rng(0).standard_normal((width, sample.n)))
    for turn in range(_ROUNDS + 1):
        root = np.sqrt(outer(variances))
        series = np.linalg.qr(sample.scores(sums / root**2).T)[0].T
        sums = sample.sums(series) / np.sqrt(sample.n)
        values, mix = falling_eigh((sums / root) @ (sums / root).T)
        sums, series = mix.T @ sums, mix.T @ series
        # A component explains only its excess over the last, so those inside the noise drop out.
        shares = 1 - values[-1] / np.maximum(values, 1e-300) if width > 1 else np.zeros(1)
        rest = np.maximum(squares - shares @ sums**2, 1e-10 * squares)
        if turn > 0:
            variances = fitted_product(rest, sample.shape, floors, axis_order(sample))
        sums /= np.sqrt(np.maximum(values, 1e-12 * values[0]))[:, None]
    lagged = products @ root**-2 - (shares * values) @ (series[:, 1:] * series[:, :-1]).sum(1)
    persistence = float(np.clip(lagged / (rest @ root**-2), -_MOST_PERSISTENCE, _MOST_PERSISTENCE))
    components = sums * np.sqrt(values)[:, None] / np.sqrt(outer(variances))
    return WeightedComponents(variances, persistence, components, series)


def filtered_spectrum(sample: Sample, weighted: WeightedComponents, count: int) -> FloatArray:
    """The leading eigenvalues of the weighted data, once the noise's AR(1) is filtered out.

    Persistent noise would spread its own eigenvalues, which could then pass for factors.
    """
    base, n, rho = sample.origin, sample.n, weighted.persistence
    precision = 1 / outer(weighted.variances)
    roots = np.sqrt(sample.weigh(np.ones((1, n)))[0, 1:] / (n - 1))
    if base.values.size <= _DENSE_VALUES:
        data = np.vstack([block for _, block in base.row_blocks()]) * np.sqrt(precision)
        data = (data[1:] - rho * data[:-1]) * roots[:, None]
        gram = data.T @ data if sample.cells < n else data @ data.T
        return np.maximum(np.linalg.eigvalsh(gram)[::-1][:count], 0.0)

    def multiply(block: FloatArray) -> FloatArray:
        padded = np.pad(block * roots, [(0, 0), (1, 1)])
        scores = base.scores(base.sums(padded[:, :-1] - rho * padded[:, 1:]) * precision)
        return (scores[:, 1:] - rho * scores[:, :-1]) * roots

    start = weighted.series[:count, 1:] - rho * weighted.series[:count, :-1]
    *_, last = lanczos(multiply, n - 1, count, _LANCZOS_STEPS, lambda values: count, start)
    return last.values
