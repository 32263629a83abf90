"""Leading principal components, without a full eigendecomposition."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, lapack

from .._typing import FloatArray
from .linalg import column_signs, falling_eigh
from .sample import Sample

_XI_SHARE = 0.99
_XI_COMPONENTS = 20
# Sides of the smaller Gram matrix: always cheap, cheap if accuracy needs it, and the most
# that we form, which keeps time and memory linear in n and pq.
_CHEAP_GRAM, _MODEST_GRAM, _LARGEST_GRAM = 200, 400, 2000
_SERIAL_GRAM = 100
_TOLERANCE = 1e-7


class Components(NamedTuple):
    """Variances (m,), scores (m, n) and unit weights (m, pq), largest first."""

    variances: FloatArray
    scores: FloatArray
    weights: FloatArray


def scalar_series(sample: Sample) -> FloatArray:
    """xi_t, the mean of the components that reach 99% of the variance (20 at most), shape (n,)."""
    sample = sample.origin
    if "xi" not in sample.cache:
        side = min(sample.n, sample.p * sample.q)
        found, converged = None, False
        if side > _CHEAP_GRAM:
            # A strong signal puts 99% in a few components, which converge in two or three steps.
            found, converged = _krylov(sample, width=10, steps=5, count=10, for_xi=True)
        if found is None or not converged:
            if side <= _LARGEST_GRAM:
                found = _from_gram(sample, _XI_COMPONENTS, for_xi=True)
            else:
                found, _ = _krylov(sample, width=24, steps=24, count=_XI_COMPONENTS)
        m = _needed(found.variances, sample)
        sample.cache["xi"] = column_signs(found.weights[:m].T) @ found.scores[:m] / m
    return sample.cache["xi"]


def leading_components(sample: Sample, count: int) -> Components:
    """Up to `count` components. In large data those inside the noise are only approximate."""
    sample = sample.origin
    if count not in sample.cache:
        if min(sample.n, sample.p * sample.q) <= max(_MODEST_GRAM, 4 * count):
            sample.cache[count] = _from_gram(sample, count)
        else:
            sample.cache[count] = _krylov(sample, width=count, steps=3, count=count)[0]
    return sample.cache[count]


def _needed(variances: FloatArray, sample: Sample) -> int:
    short = np.cumsum(variances) < _XI_SHARE * sample.p * sample.q
    return min(int(short.sum()) + 1, len(variances))


def _from_gram(sample: Sample, count: int, for_xi: bool = False) -> Components:
    n, cells = sample.n, sample.p * sample.q
    if cells <= n:
        blocks = (block for _, block in sample.row_blocks())
    else:
        step = max(2**19 // n, 1)
        blocks = (sample.cell_block(slice(i, i + step)) for i in range(0, cells, step))
    products = (block.T @ block for block in blocks)
    gram = next(products)
    for product in products:
        gram += product

    def wanted(values: FloatArray) -> int:
        real = _real_count(values[:count])
        return min(real, _needed(values / n, sample)) if for_xi else real

    values, rows = _top_eigenpairs(gram, count, wanted)
    if cells <= n:
        return Components(values / n, sample.scores(rows), rows)
    roots = np.sqrt(values)[:, None]
    return Components(values / n, rows * roots, sample.sums(rows) / roots)


def _top_eigenpairs(
    gram: FloatArray, count: int, wanted: Callable[[FloatArray], int]
) -> tuple[FloatArray, FloatArray]:
    """Those of the top `count` eigenvalues that are wanted, and their vectors as rows.

    NumPy and SciPy may each have a thread pool, and waking the idle one stalls for milliseconds.
    So SciPy's partial solvers serve only where they stay serial, or save more than that.
    """
    side = len(gram)
    if 20 < side <= _SERIAL_GRAM:
        packed, diagonal, off, tau, _ = lapack.dsytrd(gram.T, lower=1)
        values = lapack.dsterf(diagonal, off)[0][::-1]
        values = values[: wanted(values)]
        one_block = np.ones(side, dtype=np.intc)
        vectors, failed = lapack.dstein(diagonal, off, values[::-1], one_block, side * one_block)
        if not failed:
            # The least workspace keeps the reflections unblocked, and so serial.
            vectors[1:] = lapack.dormqr("L", "N", packed[1:, :-1], tau, vectors[1:], len(values))[0]
            return values, np.ascontiguousarray(vectors.T[::-1])
    if side <= _MODEST_GRAM:
        values, vectors = falling_eigh(gram)
    else:
        top = [max(side - count, 0), side - 1]
        values, vectors = eigh(gram.T, subset_by_index=top, overwrite_a=True, check_finite=False)
        values, vectors = values[::-1], vectors[:, ::-1]
    keep = wanted(values)
    return values[:keep], np.ascontiguousarray(vectors[:, :keep].T)


def _real_count(values: FloatArray) -> int:
    """How many eigenvalues exceed rounding error."""
    return int((values > 1e-13 * values[0]).sum())


def _krylov(
    sample: Sample, width: int, steps: int, count: int, for_xi: bool = False
) -> tuple[Components, bool]:
    """Block Lanczos iteration on YY', and whether the components that xi needs converged.

    It starts on the time side, so even an unconverged result ignores the order of the cells.
    """
    n = sample.n
    block = np.random.default_rng(0).standard_normal((width, n))
    basis, images, patterns = np.empty((0, n)), np.empty((0, n)), []
    converged = False
    for step in range(steps):
        for _ in range(2 if step else 1):  # the second pass restores lost orthogonality
            block = np.linalg.qr((block - (block @ basis.T) @ basis).T)[0].T
        patterns.append(sample.sums(block))
        basis = np.vstack([basis, block])
        block = sample.scores(patterns[-1])
        images = np.vstack([images, block])
        if step == 0:
            continue
        values, vectors = falling_eigh(images @ basis.T)
        values = values[: _real_count(values[:count])]
        mix = vectors[:, : len(values)].T
        m = _needed(values / n, sample)
        rest = max(n * sample.p * sample.q - values[:m].sum(), 0.0)
        if for_xi and (m == count or values[m - 1] < 0.05 * rest):
            break  # xi reaches into the noise, where this iteration is slow
        misfit = np.linalg.norm(mix[:m] @ images - values[:m, None] * (mix[:m] @ basis), axis=1)
        # The scores below get one more multiplication than the Ritz vectors.
        gain = values[m] / values[:m] if m < len(values) else 1.0
        converged = bool((gain * misfit / values[:m]).max() < _TOLERANCE)
        if converged and for_xi:
            break
    mix = mix / np.sqrt(values)[:, None]
    parts = np.split(mix, len(patterns), axis=1)
    weights = sum(part @ pattern for part, pattern in zip(parts, patterns, strict=True))
    return Components(values / n, mix @ images, np.asarray(weights)), converged
