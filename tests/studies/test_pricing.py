"""Factors judged out of sample, and the test of Sharpe ratios."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from statsmodels.tools.sm_exceptions import ValueWarning

from benchmarks.finance.pricing import pair
from cpfactor_sm import (
    Forecaster,
    MatrixCPFactor,
    PrincipalComponents,
    TensorCPFactor,
    baselines,
    rolling_pricing,
)
from cpfactor_sm.inference.sharpe import sharpe_difference, sharpe_ratio

MONTHS = pd.period_range("1990-01", periods=200, freq="M")
SLOPE = np.linspace(-1, 1, 5)
# The market, an unpriced size factor, and a weak value factor with a high premium.
PATTERNS = np.array([np.ones(25), np.repeat(SLOPE, 5), np.tile(SLOPE, 5)])
FACTORS = np.random.default_rng(0).normal([0.5, 0.0, 0.8], [4.0, 3.0, 1.0], (200, 3))
RETURNS = (FACTORS @ PATTERNS + np.random.default_rng(1).standard_normal((200, 25))).reshape(
    -1, 5, 5
)
WEIGHTED = Forecaster(MatrixCPFactor, method="ml", rank=2, factor_cov="diagonal", mean_weight=30)


def study(returns, candidates, **options):
    return rolling_pricing(returns, candidates, **{"window": 100, "step": 40, **options})


def dated(returns):
    cells = pd.MultiIndex.from_product([list("abcde"), list("vwxyz")])
    return pd.DataFrame(returns.reshape(200, -1), MONTHS, cells)


def unbalanced():
    returns = RETURNS.copy()
    returns[:120, 0] = returns[150:, 1, 1] = returns[:, 2, 3] = returns[[30, 160]] = np.nan
    returns[np.random.default_rng(2).random(returns.shape) < 0.03] = np.nan
    return returns


@pytest.mark.parametrize("weight", [None, 0, 10])
def test_the_scores_against_the_protocol_written_out(weight):
    flat, earned, errors = RETURNS.reshape(200, -1), [], []
    for stop in (100, 140, 180):
        past, later, factors = slice(stop - 100, stop), slice(stop, stop + 40), FACTORS
        if weight is not None:
            means = flat[past].mean(0)
            moments = np.cov(flat[past].T, ddof=0) + weight * np.outer(means, means)
            factors = flat @ np.linalg.eigh(moments)[1][:, -2:]
        held = np.linalg.solve(np.cov(factors[past].T), factors[past].mean(0))
        earned += list(factors[later] @ held / (factors[past] @ held).std(ddof=1))
        betas = np.linalg.lstsq(factors[past] - factors[past].mean(0), flat[past], rcond=None)[0]
        errors += list(flat[later] - factors[later] @ betas)
    found = study(RETURNS, {"x": FACTORS if weight is None else PrincipalComponents(2, weight)})
    alphas, row = np.mean(errors, 0), found.table().loc["x"]
    assert_allclose(found.returns["x"], earned)
    assert_allclose(found.alphas("x").ravel(), alphas)
    assert_allclose(row["Sharpe"], np.mean(earned) / np.std(earned, ddof=1))
    assert_allclose(row["rms_alpha"], np.sqrt(np.mean(alphas**2)))
    assert_allclose(row["unexplained"], np.var(errors, 0).sum() / flat[100:].var(0).sum())
    assets = FACTORS if weight is None else flat
    assert_allclose(assets[140:180] @ found.weights("x")[1].ravel(), earned[40:80])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("returns", [RETURNS, unbalanced()], ids=["complete", "gaps"])
@pytest.mark.parametrize("outside", [slice(140, None), slice(40)], ids=["future", "past"])
def test_nothing_outside_a_window_changes_its_portfolio(returns, outside):
    def portfolios(returns, factors):
        model = MatrixCPFactor(returns, standardize=True, missing="impute")
        named = {"ml": "ml", "cp": WEIGHTED, "pca": PrincipalComponents(2, 10), "seen": factors}
        found = study(model, named)
        assert found.failures.empty
        return [found.weights(name) for name in named]

    other, factors = returns.copy(), FACTORS.copy()
    other[outside], factors[outside] = 1 - 3 * RETURNS[outside, ::-1], -2 * FACTORS[outside]
    other[outside, 4, 4] = np.nan
    same, moved = (slice(2), 2) if outside.start else (slice(1, 3), 0)
    for one, two in zip(portfolios(returns, FACTORS), portfolios(other, factors), strict=True):
        assert_array_equal(one[same], two[same])
        assert not np.allclose(one[moved], two[moved])


def test_a_mean_weight_finds_the_weak_priced_factor():
    named = {"pca": PrincipalComponents(2), "rp": PrincipalComponents(2, 30), "cp": WEIGHTED}
    table = study(RETURNS, named | {"true": FACTORS}).table()
    assert (table["difference"][1:] > 0.2).all() and (table["pvalue"][1:] < 0.05).all()
    assert table["rms_alpha"]["true"] < 0.4 * table["rms_alpha"]["pca"]
    assert np.isnan(table["pvalue"]["pca"]) and table["factors"].tolist() == [2, 2, 2, 3]


@pytest.mark.filterwarnings("ignore")
def test_only_the_span_matters():
    mixed = np.column_stack([FACTORS @ [[1e6, 1, 0], [0, 1, 2], [0, 0, 1]], FACTORS.sum(1)])
    loose = Forecaster(MatrixCPFactor, method="ml", rank=3)
    assert not MatrixCPFactor(RETURNS[:100]).fit("ml", rank=3).identified
    found = study(RETURNS, {"plain": FACTORS, "mixed": mixed, "cp": loose})
    assert_allclose(found.returns["mixed"], found.returns["plain"])
    assert found.table()["factors"].tolist() == [3, 3, 3]
    assert found.returns.corr()["cp"]["plain"] > 0.9


def test_factors_are_matched_by_date_and_output_is_labelled():
    table = pd.DataFrame(FACTORS, MONTHS, ["Mkt", "SMB", "HML"])
    longer = table.reindex(pd.period_range("1980-01", "2010-12", freq="M"), fill_value=9.0)[::-1]
    found = study(dated(RETURNS), [longer.to_timestamp(), table["Mkt"], "ml"], benchmark="Mkt")
    assert_allclose(found.returns["Mkt, SMB, HML"], study(RETURNS, FACTORS).returns.iloc[:, 0])
    assert found.weights("Mkt").index.equals(MONTHS[100::40])
    assert found.weights("ml").columns.equals(dated(RETURNS).columns)
    assert list(found.alphas("ml").index) == list("abcde")
    assert "1998-05" in str(found) and "costs are ignored" in " ".join(str(found).split())
    line = found.plot().axes[0].lines[1]
    assert_allclose(line.get_ydata()[-1], 100 * found.table()["Sharpe"]["Mkt"])
    with pytest.raises(ValueError, match="Candidate 'short' has no row for the period 1990-01"):
        study(dated(RETURNS), {"short": table[1:]})


@pytest.mark.filterwarnings("ignore")
def test_gaps():
    named = {"pca": PrincipalComponents(3), "cp": Forecaster(MatrixCPFactor, method="ml", rank=3)}
    found, whole = study(unbalanced(), named), study(RETURNS, named)
    for name in named:
        weights = found.weights(name)
        assert not weights[:, 2, 3].any() and not weights[:2, 0].any() and weights[2, 0].all()
        assert_array_equal(np.argwhere(np.isnan(found.alphas(name))), [[2, 3]])
        assert found.returns[name].corr(whole.returns[name]) > 0.95
    assert found.table()["failed"].tolist() == [1, 1]  # the empty month
    assert "returns are missing" in str(found)
    zeros = study(MatrixCPFactor(unbalanced(), missing="zero"), named["pca"])
    assert_frame_equal(zeros.table(), study(np.nan_to_num(unbalanced()), named["pca"]).table())


def test_a_missing_return_leaves_the_portfolio_hedged():
    exact = (FACTORS @ PATTERNS).reshape(-1, 5, 5)
    holed = exact.copy()
    holed[190:, :2, 0], holed[199, 1:] = np.nan, np.nan
    full, found = (study(x, PrincipalComponents(3)).returns.iloc[:, 0] for x in (exact, holed))
    assert_allclose(found[:-1], full[:-1])
    assert np.isnan(found.iloc[-1])  # one row cannot tell size from the market


def test_a_failed_window_is_reported_and_left_out():
    idle = FACTORS[:, 0] * (np.arange(200) >= 100)
    with pytest.warns(ValueWarning, match=r"idle failed in 1 window\(s\).*constant"):
        found = study(RETURNS, {"market": FACTORS[:, 0], "idle": idle})
    assert found.failures["origin"].tolist() == [99] and np.isnan(found.weights("idle")[0]).all()
    shared = found.returns[40:]
    row, ratios = found.table().loc["idle"], shared.mean() / shared.std()
    assert row["failed"] == 40
    assert_allclose(row["difference"], ratios["idle"] - ratios["market"])


def test_tensors_and_workers():
    returns = RETURNS[..., None] + np.random.default_rng(3).standard_normal((200, 5, 5, 2))
    named = {"cp": Forecaster(TensorCPFactor, rank=1), "pca": PrincipalComponents(1)}
    one, two = (study(returns, named, step=20, n_jobs=jobs) for jobs in (1, 2))
    assert_frame_equal(one.table(), two.table(), check_exact=True)
    assert one.weights("cp").shape == (5, 5, 5, 2) and one.returns.corr()["cp"]["pca"] > 0.99
    with pytest.raises(ValueError, match="Use TensorCPFactor"):
        study(returns, MatrixCPFactor)


@pytest.mark.parametrize(
    ("returns", "candidates", "options", "message"),
    [
        (100 + RETURNS, "ml", {}, "never negative"),
        (RETURNS, {"gross": 100 + FACTORS}, {}, "Candidate 'gross' needs excess returns"),
        (RETURNS, FACTORS[1:], {}, "one row for each of 200 periods"),
        (RETURNS, "ml", {"window": 199}, "Lower window"),
        (RETURNS, "ml", {"step": 0}, "step must be at least 1"),
        (RETURNS, "ml", {"benchmark": "pca"}, "Unknown benchmark"),
        (RETURNS, [FACTORS, FACTORS], {}, "distinct names"),
        (RETURNS, baselines.MAR, {}, "no factor portfolios"),
        (RETURNS, PrincipalComponents, {}, "needs a rank"),
        (RETURNS, Forecaster(MatrixCPFactor, transform="diff"), {}, "has a transform"),
        (MatrixCPFactor(RETURNS, FACTORS[:, 0]), "ml", {}, "regressors"),
    ],
)
def test_bad_input(returns, candidates, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        study(returns, candidates, **options)


def test_the_sharpe_test_keeps_its_size_under_dependence_and_heavy_tails():
    rng = np.random.default_rng(0)
    pvalues = [sharpe_difference(*pair("AR(0.5) t(6)", 300, 0.8, rng)).pvalue for _ in range(800)]
    assert 0.025 < np.mean(np.array(pvalues) < 0.05) < 0.08


def test_the_sharpe_ratios_error_for_normal_returns():
    samples = np.random.default_rng(0).normal(1.0, 1.0, (300, 400))
    squares = [sharpe_ratio(sample).error ** 2 for sample in samples]
    assert_allclose(np.mean(squares), (1 + 1 / 2) / 400, rtol=0.06)  # Jobson and Korkie (1981)


def test_candidates_may_be_named_by_numbers():
    found = study(RETURNS, {k: FACTORS[:, : k + 1] for k in (2, 0)}, benchmark=0)
    assert found.table().loc["0", "difference"] == found.table(2).loc["2", "difference"] == 0
    assert_array_equal(found.alphas(2), found.alphas("2"))


def test_the_summary_says_why_a_short_record_has_no_test():
    assert "under 12 periods" in study(RETURNS, [FACTORS], window=195).summary().extra_txt
    assert "under 12 periods" not in study(RETURNS, [FACTORS]).summary().extra_txt
