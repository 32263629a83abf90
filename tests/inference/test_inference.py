"""Bootstrap errors, identification, rank diagnostics and whiteness."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from cpfactor_sm import MatrixCPFactor, simulate
from cpfactor_sm.estimators import METHODS
from cpfactor_sm.estimators.steps.records import Loadings
from cpfactor_sm.inference.bootstrap import aligned


def test_intervals_hold_their_level_and_those_of_iv_are_narrower():
    covered, widths = {"unified": [], "iv": []}, {"unified": [], "iv": []}
    for seed in range(30):
        sim = simulate(400, 10, 10, 3, seed=seed)
        for method in covered:
            res = MatrixCPFactor(sim.endog).fit(method, rank=sim.rank, cov_kwds={"reps": 100})
            true = sim.row_loadings[:, np.abs(res.row_loadings.T @ sim.row_loadings).argmax(1)]
            error = res.row_loadings - true * np.sign((res.row_loadings * true).sum(0))
            covered[method].append(np.mean(np.abs(error) < 1.96 * res.row_loadings_se))
            widths[method].append(res.bse.mean())
    assert all(0.915 < np.mean(values) < 0.985 for values in covered.values())
    assert np.median(widths["iv"]) < np.median(widths["unified"])


def test_statsmodels_names_agree(frame):
    res = MatrixCPFactor(frame).fit()
    assert res.params["A[S10, f2]"] == res.row_loadings.loc["S10", "f2"]
    assert res.bse["B[c, f1]"] == res.col_loadings_se.loc["c", "f1"]
    assert res.loadings[0].equals(res.row_loadings) and res.loadings_se[1].equals(
        res.col_loadings_se
    )
    assert_allclose(np.sqrt(np.diag(res.cov_params())), res.bse)
    assert_allclose(res.pvalues, 2 * norm.sf(abs(res.params / res.bse)))
    assert_allclose(res.conf_int(0.1)[1], res.params + norm.ppf(0.95) * res.bse)
    widths = [np.diff(res.conf_int(method=rule)).mean() for rule in ("normal", "percentile")]
    assert widths[0] != widths[1] and widths[0] == pytest.approx(widths[1], rel=0.2)


def test_seeds_schemes_and_workers(sim):
    def errors(**options):
        return MatrixCPFactor(sim.endog).fit(cov_kwds={"reps": 230, **options}).bse

    base = errors()
    assert_array_equal(base, errors())
    assert_array_equal(base, errors(n_jobs=2))
    for options in ({"seed": 1}, {"kind": "moving"}, {"kind": "stationary"}, {"block_length": 3}):
        other = errors(**options)
        assert (other != base).all() and other.mean() == pytest.approx(base.mean(), rel=0.3)
    assert_array_equal(*(errors(seed=np.random.default_rng(5)) for _ in range(2)))


def test_the_bootstrap_and_the_var_wait_for_first_use(sim):
    results = MatrixCPFactor(sim.endog).fit()
    assert results.row_loadings.shape == (6, 2)
    assert not {"draws", "dynamics"} & set(vars(results._fit))
    assert np.isnan(MatrixCPFactor(sim.endog).fit(cov_type="none").bse).all()


def test_alignment_undoes_order_and_signs():
    results = MatrixCPFactor(simulate(200, 7, 6, 3, seed=0).endog).fit(rank=(3, 3, 3))
    rows, cols = results.row_loadings[:, [2, 0, 1]], results.col_loadings[:, [2, 0, 1]]
    mixed = Loadings(((rows * [1, -1, -1])[None], (cols * [-1, -1, 1])[None]), np.array([True]))
    assert_allclose(aligned(mixed, results._fit.estimate)[0], results.params)


def test_failed_replicates_are_counted_and_reported(sim, monkeypatch):
    method = METHODS["unified"]

    def flaky(batch, *arguments):
        if (batch.weights[:, 50] == 0).any():
            raise np.linalg.LinAlgError
        return method.replicate(batch, *arguments)

    monkeypatch.setitem(METHODS, "unified", method._replace(replicate=flaky))
    results = MatrixCPFactor(sim.endog).fit(cov_kwds={"reps": 100})
    with pytest.warns(ConvergenceWarning, match="replicates failed"):
        notes = results.summary().extra_txt
    assert 20 < results.bootstrap_failures < 50 and f"{results.bootstrap_failures} failed" in notes


def test_only_what_is_identified_has_errors():
    results = MatrixCPFactor(simulate(300, 8, 6, 2, 2, 1, seed=0).endog).fit(rank=(2, 2, 1))
    assert np.isnan(results.row_loadings_se).all() and (results.col_loadings_se > 0).all()
    assert np.isnan(results.conf_int(method="percentile")[:16]).all()
    results = MatrixCPFactor(simulate(300, 8, 6, 3, 2, 2, seed=0).endog).fit(rank=(3, 2, 2))
    assert np.isnan(results.pvalues).all() and "std err" not in str(results.summary())


@pytest.mark.filterwarnings("ignore:The joint diagonalization")
@pytest.mark.parametrize(
    ("rank", "twins"),
    [((4, 4, 3), True), ((3, 3, 2), True), ((3, 3, 3), False), ((5, 4, 4), False)],
)
def test_identification(rank, twins):
    right = 0
    for seed in range(30):
        sim = simulate(400, 14, 12, *(rank[:1] if twins else rank), seed=seed)
        cols = sim.col_loadings[:, [0, 0, *range(2, rank[0])]] if twins else sim.col_loadings
        endog = (
            sim.endog - sim.common + np.einsum("tl,il,jl->tij", sim.factors, sim.row_loadings, cols)
        )
        right += MatrixCPFactor(endog).fit(rank=rank).identified != twins
    assert right >= 29


@pytest.mark.parametrize("method", METHODS)
def test_rank_diagnostics(method):
    results = MatrixCPFactor(simulate(300, 20, 15, 3, seed=0).endog).fit(method, max_rank=5)
    found = results.rank_diagnostics(reps=10)
    assert found.choices.loc["d", "used"] == found.choices.loc["d", "selected"] == 3
    assert found.bootstrap.index[0] == (3, 3, 3) and found.bootstrap[
        "share"
    ].sum() == pytest.approx(1)
    assert found.omega["needed"].sum() == 3 and len(found.rank_one_distance) == 3
    assert ("critical" if method in ("iv", "ml") else "ratio") in found.evidence["d"]
    assert (
        found.sensitivity.empty
        if method in ("direct", "ml")
        else (found.sensitivity["d"] == 3).any()
    )
    assert "are identified" in str(found)


def test_notes_on_close_calls_and_on_white_data():
    notes = MatrixCPFactor(simulate(200, 8, 6, 1, signal=0, seed=0).endog).fit().summary().extra_txt
    assert "no serial dependence" in notes and "close call" in notes and 'method="iv"' in notes
    notes = MatrixCPFactor(simulate(300, 20, 15, 3, seed=0).endog).fit().summary().extra_txt
    assert (
        "serial" not in notes and "close call" not in notes and "conditional on the ranks" in notes
    )


@pytest.mark.parametrize(
    ("shape", "shock"), [((300, 8, 6), 0), ((100, 25, 20), 0), ((300, 8, 6), 3)]
)
def test_whiteness_size_and_power(shape, shock):
    false = missed = 0
    for seed in range(40):
        endog = simulate(*shape, 3, seed=seed).endog
        endog += shock * np.random.default_rng(seed + 99).standard_normal((shape[0], 1, 1))
        model = MatrixCPFactor(endog)
        false += model.fit("iv", rank=(3, 3, 3)).test_whiteness().conclusion == "reject"
        missed += model.fit("iv", rank=2).test_whiteness().pvalue > 0.05
    assert false <= 5 and missed <= 1
