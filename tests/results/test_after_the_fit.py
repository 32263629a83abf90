"""Restrictions, stability, responses, simulated paths and pricing."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import chi2
from statsmodels.api import OLS, add_constant
from statsmodels.stats.contrast import ContrastResults
from statsmodels.tools.sm_exceptions import ValueWarning
from statsmodels.tsa.api import VAR

from benchmarks.common.designs import draw
from cpfactor_sm import MatrixCPFactor, simulate

RULES = [("unified", "reduced"), ("hope", "cp"), ("ml", "full")]


def test_restrictions_by_text_and_by_matrix(frame):
    res = MatrixCPFactor(frame.rename(columns={"S1": "S&P, 1+1"})).fit("ml")
    each = res.t_test(np.eye(22))
    assert isinstance(each, ContrastResults) and "Test for Constraints" in str(each)
    assert_allclose([each.tvalue, each.pvalue], [res.tvalues, res.pvalues], atol=1e-12)
    rows = np.eye(22)[[0, 20]] - np.eye(22)[[3, 21]] * [[2], [0]]
    values = rows @ res.params + [0.004, 0.002]
    text = f"A[S&P, 1+1, f1] = 2 * A[S10,f1] + {values[0]}, B[b, f2] = {values[1]}"
    misses = rows @ res.params - values
    expected = misses @ np.linalg.solve(rows @ res.cov_params() @ rows.T, misses)
    for test in (
        res.wald_test(text),
        res.wald_test((rows, values)),
        res.wald_test((np.vstack([rows, rows.sum(0)]), [*values, values.sum()])),
    ):
        assert (test.statistic, test.pvalue) == pytest.approx((expected, chi2.sf(expected, 2)))
    assert res.f_test(text).fvalue == pytest.approx(expected / 2) and "F test" in str(
        res.f_test(text)
    )


def test_the_normalisation_in_a_restriction(sim):
    res = MatrixCPFactor(sim.endog).fit("ml")
    column, true = (
        np.eye(22)[:6],
        sim.row_loadings[:, np.abs(res.row_loadings[:, 0] @ sim.row_loadings).argmax()],
    )
    test = res.wald_test((column, true * np.sign(true @ res.row_loadings[:, 0])))
    assert test.df_denom == 5 and test.pvalue > 0.01
    assert res.wald_test((column, np.full(6, 6**-0.5))).pvalue < 1e-6
    for restriction, message in [
        ((res.row_loadings[:, 0] @ column, 1), "fixed by the normalisation"),
        (column, "length is not one"),
        ("A[0, f1] = 0, A[0, f1] = 0.5", "contradict"),
        ("A[9, f1] = 0", r"A\[9, f1\]' is not in param_names"),
        (np.eye(3), "each of the 22 params"),
    ]:
        with pytest.raises(ValueError, match=message):
            res.wald_test(restriction)


def test_without_identification_there_is_no_number():
    res = MatrixCPFactor(simulate(200, 6, 5, 2, 2, 1, seed=0).endog).fit(rank=(2, 2, 1))
    for call in (res.irf, res.fevd, lambda: res.t_test("A[0, f1]")):
        with pytest.raises(ValueError, match="not identified"):
            call()
    assert res.t_test("B[0, f1]").tvalue == pytest.approx(res.tvalues[12])
    with pytest.warns(ValueWarning, match="not identified"):
        weights, priced = res.factor_weights, res.pricing()
    assert np.isnan(weights).all() and np.isnan(priced.sharpe).all()
    assert np.isfinite(priced.alphas).all() and 0 < res.test_stability().pvalue <= 1


@pytest.mark.parametrize(("method", "rule"), RULES)
def test_responses_are_statsmodels_through_the_loadings(sim, method, rule):
    res = MatrixCPFactor(sim.endog, standardize=True).fit(
        method, var_order=2, forecast_rule=rule, cov_kwds={"reps": 50}
    )
    found, orthogonal = res.irf(5), VAR(res.factors).fit(2).irf(5).orth_irfs
    expected = np.einsum("hlk,il,jl->hkij", orthogonal, *res.loadings) * sim.endog.std(0)
    assert_allclose([found.irfs, found.cum_effects], [expected, expected.cumsum(0)], atol=1e-8)
    wide, narrow = (np.diff(found.conf_int(alpha))[..., 0] for alpha in (0.05, 0.5))
    assert (wide >= narrow).all() and 0.1 < np.median(wide[0] / np.abs(expected[0])) < 1
    shares = res.fevd(6).decomp
    squares = (expected**2).cumsum(0)
    assert_allclose(shares.sum(1), 1)
    assert_allclose(shares[:, 0] / shares[:, 1], squares[:, 0] / squares[:, 1], rtol=1e-6)
    noise = shares[:, 2] / shares[:, 0] * squares[:, 0]
    assert_allclose(noise[0], res.resid.var(0), rtol=0.2)


def test_own_noise_accumulates_under_the_full_rule():
    model = MatrixCPFactor(draw("macro", 0).endog)
    white, full = (
        model.fit("ml", forecast_rule=rule).fevd(8).decomp[:, -1] for rule in ("cp", "full")
    )
    assert full[0].mean() < white[0].mean() - 0.02
    assert_allclose(full[-1], white[-1], atol=0.07)


def test_responses_with_labels_and_their_plots(frame):
    res = MatrixCPFactor(frame).fit(cov_kwds={"reps": 30})
    responses, shares = res.irf(3), res.fevd(3)
    line = responses.conf_int().loc[(2, "f2", "S10", "b")]
    assert line["lower"] <= responses.irfs.loc[(2, "f2"), ("S10", "b")] <= line["upper"]
    assert shares.decomp.index[-1] == (3, "noise") and "by size" in str(shares.summary())
    assert shares.conf_int().shape == (3 * 3 * 30, 2)
    (ax,) = responses.plot("f2").axes
    curve = ax.collections[2].get_segments()[3 * 5 + 3]
    assert np.corrcoef(curve[:, 1], responses.irfs.xs("f2", level=1)["S10", "b"])[
        0, 1
    ] == pytest.approx(-1)
    for figure in (responses.plot(), shares.plot()):
        assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == list("edcba")
    plt.close("all")


@pytest.mark.parametrize("ragged", [False, True])
@pytest.mark.parametrize("rule", ["reduced", "full"])
def test_simulated_paths_agree_with_the_forecast(rule, ragged):
    endog = draw("macro", 1, (6, 5), 2, n=400).endog
    endog[-1, : 4 * ragged] = np.nan
    res = MatrixCPFactor(endog, missing="impute").fit("ml", forecast_rule=rule)
    paths, expected = res.simulate(5, 4000, seed=0), res.get_forecast(5)
    assert (np.abs(paths.mean(0) - expected.predicted_mean) < 0.07 * expected.se_mean).all()
    assert_allclose(paths.std(0), expected.se_mean, rtol=0.15 if ragged else 0.07)
    assert_array_equal(res.simulate(3, seed=1), res.simulate(3, 1, seed=1)[0])


@pytest.mark.parametrize("rule", ["reduced", "full"])
def test_dynamic_predictions(frame, rule):
    market = np.random.default_rng(0).standard_normal(202)
    res = MatrixCPFactor(frame, market[:200]).fit(forecast_rule=rule)
    expected = res.apply(frame[:150], market[:150]).get_forecast(52, market[150:]).summary_frame()
    for start, dynamic in ((150, True), (140, 10), (100, "2012-07")):
        found = res.get_prediction(start, "2016-10", dynamic, market[200:])
        assert_allclose(found.summary_frame()[-len(expected) :], expected)
        assert_allclose(found.predicted_mean[:-52], res.predict()[start:150])
    assert_allclose(res.get_prediction(150, 150).summary_frame(), expected[:30])
    assert res.predict(dynamic=True).iloc[20:].notna().all(axis=None)
    assert res.simulate(2, 3, exog=market[200:]).index[-1] == (2, pd.Period("2016-10"))


def test_stability(frame):
    false = 0
    for seed in range(8):
        sample = draw("macro", seed, (8, 6), 2)
        late = (np.arange(200) >= 120)[:, None, None]
        common = np.einsum("tl,il,jl->tij", sample.factors + 1, *sample.loadings)
        false += (
            MatrixCPFactor(sample.endog + late * common)
            .fit("ml", rank=2)
            .test_stability(reps=99)
            .pvalue
            <= 0.05
        )
    assert false <= 2
    broken = frame.copy()
    broken.iloc[120:] = frame.to_numpy()[120:].reshape(80, 6, 5)[:, ::-1].reshape(80, -1)
    for rank in (2, 4):  # the second absorbs the break in extra factors
        test = MatrixCPFactor(broken).fit("ml", rank=rank).test_stability()
        assert test.pvalue < 0.01 and abs((test.break_date - frame.index[120]).n) <= 5
    assert (
        str(test.break_date) in str(test)
        and test.plot().axes[0].lines[0].get_ydata().max() == test.statistic
    )
    plt.close("all")


@pytest.mark.parametrize("method", ["unified", "ml"])
def test_alphas_are_least_squares(frame, method):
    returns = frame + 0.3
    returns.iloc[:20, 3] = np.nan
    res = MatrixCPFactor(returns, standardize=True, missing="impute").fit(method)
    priced = res.pricing()
    assert_allclose(priced.factor_returns[20:], returns[20:] @ res.factor_weights.T)
    assert_allclose(priced.factor_returns.diff()[1:], res.factors.diff()[1:], atol=1e-10)
    for cell in (("S10", "c"), ("S1", "b")):
        fitted = OLS(returns[cell], add_constant(priced.factor_returns), missing="drop").fit()
        assert (priced.alphas.loc[cell], priced.alphas_se.loc[cell]) == pytest.approx(
            (fitted.params["const"], fitted.bse["const"])
        )
    means = priced.factor_returns.mean()
    assert_allclose(priced.sharpe, means / priced.factor_returns.std())
    assert priced.max_sharpe**2 == pytest.approx(
        means @ np.linalg.solve(priced.factor_returns.cov(), means)
    )
    assert "biased upward" in priced.summary().extra_txt
    with pytest.raises(ValueError, match="without regressors"):
        MatrixCPFactor(frame, np.arange(200)).fit().pricing()


def test_the_joint_test_of_alphas():
    pvalues = []
    for seed in range(20):
        sample = draw("macro", seed, (8, 6), 2)
        priced = sample.endog + 0.3 * np.einsum("il,jl->ij", *sample.loadings)
        wrong = 0.15 * priced.std(0) * np.random.default_rng(seed).choice([-1, 1], (8, 6))
        pvalues.append(
            [MatrixCPFactor(y).fit("ml", rank=2).pricing().pvalue for y in (priced, priced + wrong)]
        )
    true, false = np.transpose(pvalues)
    assert 0.35 < true.mean() < 0.65 and (false < 0.05).sum() >= 18


def test_labelled_restrictions_are_matched_by_name(frame):
    res = MatrixCPFactor(frame).fit(cov_kwds={"reps": 40})
    names, values = ["B[b, f2]", "A[S3, f1]"], [0.1, -0.2]
    expected = ((res.params[names] - values) / res.bse[names]).to_numpy()
    named = pd.Series(values, names)
    rows = pd.DataFrame(np.eye(22), res.param_names, res.param_names).loc[names]
    shuffled = rows.sample(frac=1, axis=1, random_state=0)
    for restriction in (
        named.to_dict(),
        (shuffled, named[::-1]),
        (rows[names[::-1]], values),
        (rows.to_numpy(), named[::-1].to_frame()),
        ([shuffled.iloc[0], rows.iloc[1]], named[::-1].to_dict()),
        (pd.DataFrame(rows.to_numpy()), pd.Series(values)[::-1]),
    ):
        assert_allclose(res.t_test(restriction).tvalue, expected)
    assert res.t_test(shuffled.iloc[0]).effect == pytest.approx(res.params[names[0]])
    for restriction, message in [
        (pd.Series({"A[S4, f1]": 1.0}), "not in param_names"),
        (pd.Series(1.0, names * 2), "twice"),
        ((rows, pd.Series(values, ["x", "y"])), "match neither"),
        ((named.to_dict(), 0.0), "stands alone"),
    ]:
        with pytest.raises(ValueError, match=message):
            res.t_test(restriction)


def test_pricing_refuses_gross_returns_and_prices():
    returns = draw("returns", 0, (5, 4), 1, n=240).endog / 10
    assert MatrixCPFactor(returns + 0.01).fit(rank=1).pricing().max_sharpe < 1
    for values, message in [
        (1 + returns, "gross returns"),
        (100 + 100 * returns, "gross returns"),
        ((1 + returns).cumprod(0), "wander as prices"),
        (returns.cumsum(0), "wander as prices"),
    ]:
        with pytest.raises(ValueError, match=message):
            MatrixCPFactor(values).fit(rank=1).pricing()
