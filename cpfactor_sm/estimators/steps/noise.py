"""The noise, seen before and after a likelihood fit: its variances, its edge, its correlation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...numerics.eigen import lanczos
from ...numerics.linalg import falling_eigh, khatri_rao, other_products, outer, unfolded
from ...numerics.sample import Sample
from ...numerics.types import FloatArray

Variances = tuple[FloatArray, ...]

_ROUNDS = 3
_LEAST_SHARE = 0.005
_DENSE_VALUES = 2**17


def product_form(cells: FloatArray, start: Variances, floors: Variances | None = None) -> Variances:
    """One pass towards the vectors, one an axis, whose product fits variances (..., cells).

    No entry falls far below its `floors`, taken relative to the others: a row that the factors
    fit exactly would otherwise get all the weight. The first vector carries the scale.
    """
    found, shape = list(start), [part.shape[-1] for part in start]
    grid = cells.reshape(*cells.shape[:-1], *shape)
    for axis in range(len(found)):
        weights = 1 / outer([*found[:axis], *found[axis + 1 :]])
        part = (unfolded(grid, axis, len(shape)) @ weights[..., None])[..., 0] / weights.shape[-1]
        part = np.maximum(part, 1e-13)
        if floors is not None:
            typical = np.exp(np.log(part / floors[axis]).mean(-1, keepdims=True))
            part = np.maximum(part, _LEAST_SHARE * typical * floors[axis])
        found[axis] = part
    sizes = [np.exp(np.log(part).mean(-1, keepdims=True)) for part in found[1:]]
    return found[0] * np.prod(sizes, axis=0), *(
        x / size for x, size in zip(found[1:], sizes, strict=True)
    )


def fitted_product(
    cells: FloatArray, shape: Sequence[int], floors: Variances | None = None
) -> Variances:
    """`product_form`, run until it has about settled."""
    found: Variances = tuple(np.ones(size) for size in shape)
    for _ in range(4):
        found = product_form(cells, found, floors)
    return found


def total_profile(sample: Sample) -> Variances:
    """The product form of the cells' whole variances. Constant cells count as typical ones."""
    known = sample.origin.cache
    if "profile" not in known:
        total = sample.cell_moments()[0]
        varies = total > 1e-24 * total.max()
        known["profile"] = fitted_product(
            np.where(varies, total, np.median(total[varies])), sample.shape
        )
    return known["profile"]


class Weighted(NamedTuple):
    """Noise variances, the pooled AR(1) coefficient of the noise, and the leading components.

    Those are of the data over the noise's standard deviations, each as long as its own, (m, cells).
    `series` (m, n) are their scores.
    """

    variances: Variances
    persistence: float
    components: FloatArray
    series: FloatArray


def weighted_components(sample: Sample, count: int) -> Weighted:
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
            variances = fitted_product(rest, sample.shape, floors)
        sums /= np.sqrt(np.maximum(values, 1e-12 * values[0]))[:, None]
    lagged = products @ root**-2 - (shares * values) @ (series[:, 1:] * series[:, :-1]).sum(1)
    persistence = float(np.clip(lagged / (rest @ root**-2), -0.95, 0.95))
    components = sums * np.sqrt(values)[:, None] / np.sqrt(outer(variances))
    return Weighted(variances, persistence, components, series)


def filtered_spectrum(sample: Sample, weighted: Weighted, count: int) -> FloatArray:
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


def spill(sample: Sample, sides: Sequence[FloatArray], variances: Variances) -> FloatArray:
    """What correlated noise adds to the data's covariance along the factors, as N = U'V + V'U.

    The noise is taken as correlated along each axis. One axis' correlation shows, free of the
    factors, in what the loadings of the other axes cannot reach. Returns (U, V), (2, d, cells).
    """
    axes, root = len(sides), np.sqrt(outer(variances))
    inverse = 1 / root
    white = [side / np.sqrt(part)[:, None] for side, part in zip(sides, variances, strict=True)]
    basis = khatri_rao(*white)
    duals = np.linalg.pinv(basis).T
    spans = [np.linalg.qr(other_products(white, k).T)[0] for k in range(axes)]
    images, totals = [np.zeros(side.shape) for side in white], np.zeros(axes)
    for rows, block in sample.row_blocks():
        block = block * inverse
        if sample.gaps is not None:  # gaps get no noise, and so add no correlation
            seen = ~sample.gaps[rows].reshape(block.shape)
            block = (block - block @ duals.T @ basis) * seen
        squares = np.vdot(block, block)
        for k, (side, span) in enumerate(zip(white, spans, strict=True)):
            # Labels first, so that each step is one product.
            fibres = unfolded(block.reshape(-1, *sample.shape), k + 1, axes + 1)
            inner = (side.T @ fibres).reshape(-1, len(span))
            images[k] += fibres @ (inner - inner @ span @ span.T).reshape(side.shape[1], -1).T
            inside = fibres.reshape(-1, len(span)) @ span
            totals[k] += squares - np.vdot(inside, inside)
    turned = [
        image * len(side) / total if span.shape[1] < len(span) and total > 0 else side
        for side, span, image, total in zip(white, spans, images, totals, strict=True)
    ]
    excess = khatri_rao(*turned) - basis
    return np.stack([excess - (basis @ excess.T) @ duals / 2, duals]) * root
