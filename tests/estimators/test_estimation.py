"""Recovery, invariance and every rank pattern."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import khatri_rao
from scipy.signal import lfilter
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from cpfactor_sm import MatrixCPFactor, loading_error, simulate
from cpfactor_sm.estimators import METHODS
from cpfactor_sm.estimators.steps import diagonalize


@pytest.mark.parametrize("method", ["unified", "iv"])
@pytest.mark.parametrize("rank", [(3, 3, 3), (3, 2, 3), (4, 3, 3)])
@pytest.mark.parametrize("seed", range(4))
def test_noise_free_recovery(method, rank, seed):
    sim = simulate(200, 9, 8, *rank, seed=seed)
    results = MatrixCPFactor(sim.common).fit(method, rank=rank)
    order = np.abs(results.col_loadings.T @ sim.col_loadings).argmax(1)
    for ours, true in (
        (results.row_loadings, sim.row_loadings),
        (results.col_loadings, sim.col_loadings),
    ):
        assert_allclose(ours, true[:, order] * np.sign((ours * true[:, order]).sum(0)), atol=1e-8)
    assert results.identified and results.rsquared == pytest.approx(1)


CASES = [("unified", r) for r in [(3, 3, 3), (3, 2, 3), (4, 3, 3), (3, 2, 2), (2, 2, 1)]]
CASES += [(method, (3, 3, 3)) for method in METHODS if method != "unified"]


@pytest.mark.parametrize(("method", "rank"), CASES)
@pytest.mark.parametrize("seed", [0, 1])
def test_invariance(method, rank, seed):
    endog, rng = simulate(250, 10, 8, *rank, seed=seed).endog, np.random.default_rng(seed)
    base = MatrixCPFactor(endog).fit(method)
    rows, cols, every = rng.permutation(10), rng.permutation(8), slice(None)
    shift = rng.normal(0, 1e3, (10, 8))
    for scale, added, i, j in [
        (1e-6, 0, every, every),
        (1e6, 0, every, every),
        (1, shift, every, every),
        (1, 0, rows, cols),
    ]:
        other = MatrixCPFactor((scale * endog + added)[:, i][:, :, j]).fit(method)
        assert (other.rank, other.identified) == (base.rank, base.identified)
        assert_allclose(other.row_loadings, base.row_loadings[i], atol=1e-6)
        assert_allclose(other.col_loadings, base.col_loadings[j], atol=1e-6)
        assert_allclose(
            (other.forecast(3) - added) / scale, base.forecast(3)[:, i][:, :, j], atol=1e-5
        )


@pytest.mark.parametrize("method", ["unified", "iv"])
@pytest.mark.parametrize(
    ("design", "identified"),
    [
        ((300, 8, 6, 1, 1, 1), True),
        ((300, 8, 6, 2, 2, 1), False),
        ((300, 8, 6, 3, 1, 3), False),
        ((300, 8, 6, 3, 2, 2), False),
        ((300, 8, 6, 4, 2, 2), False),
        ((300, 12, 12, 5, 4, 4), True),
        ((300, 7, 1, 2, 2, 1), False),
        ((300, 1, 1, 1, 1, 1), True),
        ((300, 2, 2, 2, 2, 2), True),
        ((60, 50, 40, 2, 2, 2), True),
    ],
)
def test_rank_patterns(method, design, identified):
    sim = simulate(*design, signal=3, seed=2)
    results = MatrixCPFactor(sim.endog).fit(method, rank=sim.rank, cov_kwds={"reps": 20})
    assert (results.rank, results.identified) == (sim.rank, identified)
    assert np.std(results.fittedvalues - sim.common) < 1.3
    assert results.get_forecast(2).conf_int().shape == (2, *design[1:3], 2)
    assert ("not identified" in str(results.summary())) != identified
    assert "Rank choices" in str(results.rank_diagnostics(reps=3))


def test_an_unidentified_representative_spans_the_factor_space():
    results = MatrixCPFactor(simulate(300, 8, 6, 3, 2, 2, seed=0).endog).fit(rank=(3, 2, 2))
    rebuilt = np.einsum(
        "tl,il,jl->tij", results.factors, results.row_loadings, results.col_loadings
    )
    assert_allclose(rebuilt, results.fittedvalues - results.fittedvalues.mean(0), atol=1e-4)


def test_definitions_of_the_factors():
    endog = simulate(300, 9, 8, 4, 3, 3, seed=0).endog
    res = MatrixCPFactor(endog, cell_means=False).fit(rank=(4, 3, 3))
    vec = (res.row_basis.T @ endog @ res.col_basis).transpose(0, 2, 1).reshape(300, -1)
    assert_allclose(res.reduced_factors, vec @ res.factor_basis)
    readout = np.linalg.pinv(khatri_rao(res.col_loadings, res.row_loadings))
    assert_allclose(res.factors, endog.transpose(0, 2, 1).reshape(300, -1) @ readout.T)
    assert (np.diff(res.factors.var(0)) < 0).all()
    for side in (res.row_loadings, res.col_loadings):
        assert_allclose(np.linalg.norm(side, axis=0), 1)
        assert_allclose(side.max(0), np.abs(side).max(0))


@pytest.mark.parametrize("method", ["unified", "iv"])
@pytest.mark.parametrize("rank", [1, 5, (None, 2, None), (4, None, 1), (None, 3, 4), (6, 2, None)])
@pytest.mark.filterwarnings("ignore:The joint diagonalization")
def test_partly_given_ranks_are_kept_and_feasible(method, rank):
    d, d1, d2 = found = (
        MatrixCPFactor(simulate(200, 7, 6, 3, seed=0).endog).fit(method, rank=rank).rank
    )
    asked = rank if isinstance(rank, tuple) else (rank, None, None)
    assert all(wanted in (None, got) for wanted, got in zip(asked, found, strict=True))
    assert max(d1, d2) <= d <= d1 * d2


@pytest.mark.parametrize("method", ["refined", "direct", "cpca", "hope"])
@pytest.mark.parametrize("shape", [(1500, 8, 6), (400, 25, 20)])
def test_full_rank_methods_recover_a_design_made_for_them(method, shape):
    n, p, q = shape
    rng = np.random.default_rng(0)
    rows, cols = (np.linalg.qr(rng.standard_normal((k, 3)))[0] for k in (p, q))
    paths = [
        lfilter([s], [1, -a], rng.standard_normal(n)) for s, a in ((20, 0.8), (25, -0.7), (22, 0.5))
    ]
    endog = np.einsum("lt,il,jl->tij", paths, rows, cols) + rng.standard_normal(shape)
    results = MatrixCPFactor(endog).fit(method, rank=3, cov_kwds={"reps": 20})
    assert loading_error(rows, results.row_loadings) < 0.02
    assert loading_error(cols, results.col_loadings) < 0.02
    assert (results.bse > 0).all() and np.median(results.bse) < 0.05
    assert "assumes that A and B both have rank d" in str(results.summary()).replace("\n   ", "")


def test_complex_pencil_is_real_and_unidentified():
    rng = np.random.default_rng(0)
    turn, factors = 0.9 * np.array([[0.5, -0.866], [0.866, 0.5]]), np.zeros((400, 2))
    for t in range(1, 400):
        factors[t] = turn @ factors[t - 1] + 20 * rng.standard_normal(2)
    sim = simulate(400, 6, 5, 2, signal=0, seed=0)
    # No real rank-one matrix lies in the span of these two.
    patterns = np.array([np.eye(2), [[0, 1], [-1, 0]]])
    endog = (
        sim.endog
        + sim.row_loadings @ np.einsum("tl,lab->tab", factors, patterns) @ sim.col_loadings.T
    )
    results = MatrixCPFactor(endog).fit("refined", rank=2)
    assert not results.identified and np.isrealobj(results.row_loadings)
    assert "complex" in results.summary().extra_txt


def test_thresholds():
    endog = simulate(200, 8, 6, 2, seed=4).endog
    model, unit = MatrixCPFactor(endog), np.sqrt(endog.var(0).mean())
    delta = unit**2 * np.sqrt(np.log(48) / 200)
    paper = model.fit(rank=(2, 2, 2), threshold="paper", cov_kwds={"reps": 10})
    assert_allclose(
        paper.params, model.fit(rank=(2, 2, 2), threshold=(delta, delta)).params, atol=1e-9
    )
    assert_allclose(
        paper.params,
        MatrixCPFactor(1e4 * endog).fit(rank=(2, 2, 2), threshold="paper").params,
        atol=1e-9,
    )
    assert_allclose(model.fit(threshold=(0, 1e-12)).params, model.fit().params)
    assert not np.allclose(paper.params, model.fit(rank=(2, 2, 2)).params)
    assert paper.bse.max() > 0 and "pulls small loadings" in paper.summary().extra_txt
    with pytest.raises(ValueError, match="below the threshold"):
        model.fit(threshold=(0, 1e9))


def test_failure_to_converge_warns_and_withholds_errors(monkeypatch):
    monkeypatch.setattr(diagonalize, "MAX_ITERATIONS", 1)
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        results = MatrixCPFactor(simulate(200, 8, 6, 3, seed=0).endog).fit(rank=(3, 3, 3))
    assert not results.converged and np.isnan(results.bse).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["float64", "float32", "memmap"])
def test_large_input_is_not_copied(method, kind, tmp_path):
    endog = simulate(600, 60, 50, 2, seed=0).endog
    expected = MatrixCPFactor(endog).fit(method, rank=2, max_rank=3).params
    if kind == "memmap":
        np.save(tmp_path / "y.npy", endog)
        endog = np.load(tmp_path / "y.npy", mmap_mode="r")
    else:
        endog = endog.astype(kind)
    tracemalloc.start()
    results = MatrixCPFactor(endog).fit(method, rank=2, max_rank=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * endog.size * 0.7  # less than one float64 copy
    assert_allclose(results.params, expected, atol=1e-4)


def test_simulate():
    sim = simulate(2000, 8, 6, 3, 2, 3, seed=0)
    assert [np.linalg.matrix_rank(m) for m in (sim.row_loadings, sim.col_loadings)] == [2, 3]
    assert (sim.endog - sim.common).std() == pytest.approx(1, abs=0.02)
    assert_allclose(simulate(2000, 8, 6, 3, 2, 3, signal=0.1, seed=0).factors, 0.1 * sim.factors)
    with pytest.raises(ValueError, match="impossible"):
        simulate(100, 8, 6, 5, 2, 2)


def test_loading_error():
    assert loading_error(np.eye(2), [[1], [1]]) == pytest.approx(0.5)
    assert loading_error(np.eye(3)[:, :2], np.eye(3)[:, :1]) == 1
    with pytest.raises(ValueError, match="equal numbers of rows"):
        loading_error(np.eye(2), np.eye(3))


def test_hope_with_seven_factors():
    samples = [simulate(300, 20, 20, 7, seed=seed) for seed in range(12)]
    fits = [MatrixCPFactor(sample.endog).fit("hope", rank=7) for sample in samples]
    assert (
        np.mean(
            [
                loading_error(s.row_loadings, fit.row_loadings)
                for s, fit in zip(samples, fits, strict=True)
            ]
        )
        < 0.06
    )


def test_the_second_threshold_of_the_pencil_methods(sim):
    model = MatrixCPFactor(sim.endog)
    plain, tiny, large = (
        model.fit("refined", rank=2, threshold=(0, delta), cov_kwds={"reps": 5})
        for delta in (0, 1e-12, 5)
    )
    assert_allclose(tiny.params, plain.params, atol=1e-9)
    assert np.abs(large.params - plain.params).max() > 1e-3 and (large.bse > 0).all()
    with pytest.warns(UserWarning, match="delta2 has no effect"):
        model.fit("direct", rank=2, threshold=(0, 1))
