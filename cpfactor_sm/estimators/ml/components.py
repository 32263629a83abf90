"""Principal components of the data, weighted by the noise's variances."""

from typing import NamedTuple

import numpy as np

from ...numerics.eigen import lanczos
from ...numerics.linalg import falling_eigh, outer
from ...numerics.sample import Sample
from ...numerics.types import FloatArray
from ..steps.noise import Variances, axis_order, fitted_product, total_profile

_ROUNDS = 3
_DENSE_VALUES = 2**17


class WeightedComponents(NamedTuple):
    """Noise variances, the pooled AR(1) coefficient of the noise, and the leading components.

    Those are of the data over the noise's standard deviations, each as long as its own, (m, cells).
    `series` (m, n) are their scores.
    """

    variances: Variances
    persistence: float
    components: FloatArray
    series: FloatArray


def weighted_components(sample: Sample, count: int) -> WeightedComponents:
    """Alternate between `count` principal components and the variances that they leave."""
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
        # Only the excess over the last one counts, which silences those inside the noise.
        shares = 1 - values[-1] / np.maximum(values, 1e-300) if width > 1 else np.zeros(1)
        rest = np.maximum(squares - shares @ sums**2, 1e-10 * squares)
        if turn > 0:
            variances = fitted_product(rest, sample.shape, floors, axis_order(sample))
        sums /= np.sqrt(np.maximum(values, 1e-12 * values[0]))[:, None]
    lagged = products @ root**-2 - (shares * values) @ (series[:, 1:] * series[:, :-1]).sum(1)
    persistence = float(np.clip(lagged / (rest @ root**-2), -0.95, 0.95))
    components = sums * np.sqrt(values)[:, None] / np.sqrt(outer(variances))
    return WeightedComponents(variances, persistence, components, series)


def filtered_spectrum(sample: Sample, weighted: WeightedComponents, count: int) -> FloatArray:
    """Leading eigenvalues of the weighted data, once the noise's AR(1) is filtered out."""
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
    *_, last = lanczos(multiply, n - 1, count, 4, lambda values: count, start)
    return last.values
