"""Errors name the cause, and the caller's data is never changed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from statsmodels.tools.sm_exceptions import ValueWarning

from cpfactor_sm import MatrixCPFactor, simulate
from cpfactor_sm.estimators import METHODS

Y = simulate(60, 5, 4, 2, seed=0).endog


def spoiled(value, dtype=float):
    endog = Y.astype(dtype)
    endog[7, 2, 1] = value
    return endog


@pytest.mark.parametrize(
    ("endog", "options", "message"),
    [
        (Y[:, 0], {}, r"reshape\(n, p, q\)"),
        (Y[..., None], {}, "3 dimensions.*Use TensorCPFactor"),
        ([Y[0], Y[1, :2]], {}, "differ in shape"),
        (Y[:, :0], {}, "empty"),
        ("data.csv", {}, "read_table"),
        (spoiled(np.nan), {}, r"1 missing value, the first at \(7, 2, 1\)"),
        (np.ma.masked_greater(spoiled(1e9), 1e8), {}, "1 missing value"),
        (spoiled(np.inf), {"missing": "zero"}, r"infinite value, the first at \(7, 2, 1\)"),
        (spoiled("x", object), {}, "text values, such as 'x'"),
        (Y.astype(str), {}, "text"),
        (Y + 1j, {}, "complex"),
        (np.full((50, 3, 3), 0.1), {}, "constant"),
        (np.full((500, 20, 20), 0.1), {}, "constant"),
        (Y * 1e200, {}, "too large"),
        (Y[:5], {}, "at least 8"),
        (pd.DataFrame(Y[:, 0]), {}, "two-level columns"),
        (Y, {"missing": "drop"}, "Unknown missing 'drop'"),
        (Y, {"standardize": "no"}, "True or False"),
        (Y, {"dates": range(5)}, "dates has 5 entries"),
        (Y, {"dates": [1] * 60}, "more than once"),
        (Y, {"exog": np.ones(59)}, "one row for each of 60"),
        (Y, {"exog": np.full(60, np.nan)}, "missing or infinite"),
        (Y, {"exog": Y[:, 0, [0, 0]]}, "collinear"),
    ],
)
def test_bad_data(endog, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        MatrixCPFactor(endog, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "als"}, "Unknown method 'als'"),
        ({"rank": 0}, "at least 1"),
        ({"rank": 2.5}, "integer"),
        ({"rank": (2, 2)}, "triple"),
        ({"rank": (2, 3, 2)}, "at least d1 and d2"),
        ({"rank": (5, 2, 2)}, r"cannot exceed d1 \* d2"),
        ({"rank": (6, 6, 2)}, "the 5 rows"),
        ({"rank": 500}, "limit of 50"),
        ({"rank": 3, "max_rank": 2}, "exceeds max_rank"),
        ({"rank": (3, 2, 3), "method": "hope"}, "d1 = d2 = d"),
        ({"lags": 60}, "at least 63 periods"),
        ({"factor_lags": 0}, "at least 1"),
        ({"var_order": 30, "rank": 2}, "at least 94 periods"),
        ({"ic": "cv"}, "Unknown ic"),
        ({"xi": np.ones(60)}, "not constant"),
        ({"xi": np.ones(6)}, "xi needs one row"),
        ({"threshold": 0.1}, "two numbers"),
        ({"method": "iv", "threshold": "paper"}, "does not use threshold"),
        ({"forecast_rule": "x"}, "Unknown forecast_rule"),
        ({"cov_type": "HC0"}, "Unknown cov_type"),
        ({"cov_kwds": {"rep": 3}}, "Unknown cov_kwds key 'rep'"),
        ({"cov_kwds": {"block_length": 60}}, "at most 30"),
        ({"cov_kwds": {"n_jobs": 0}}, "cannot be 0"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        MatrixCPFactor(Y).fit(**options)


def test_bad_calls_on_results():
    results = MatrixCPFactor(Y).fit()
    for call, message in [
        (lambda: results.forecast(0), "at least 1"),
        (lambda: results.forecast(2, exog=[1, 2]), "no regressors"),
        (lambda: results.conf_int(95), "between 0 and 1"),
        (lambda: results.apply(Y[:, :4]), r"\(4, 4\)"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("n", [8, 9, 12, 20, 35])
def test_defaults_shrink_for_short_samples(method, n):
    results = MatrixCPFactor(simulate(n, 9, 7, 2, seed=n).endog).fit(method, cov_kwds={"reps": 20})
    assert np.isfinite(results.get_forecast(3).conf_int()).all()
    notes = results.summary().extra_txt
    assert (f"lags=20 was cut to {n // 3}" in notes) == (method in ("unified", "iv", "refined"))


def test_the_callers_data_is_neither_changed_nor_followed():
    endog = spoiled(np.nan)
    endog.flags.writeable = False
    MatrixCPFactor(endog, missing="impute", standardize=True).fit().summary()
    assert_array_equal(endog, spoiled(np.nan))
    endog = Y.copy()
    results = MatrixCPFactor(endog).fit()
    endog[:] = 0
    results.row_loadings[:] = 0
    assert_array_equal(results.forecast(2), MatrixCPFactor(Y).fit().forecast(2))


def test_a_large_array_changed_in_place_is_noticed():
    endog = simulate(400, 40, 40, 2, seed=0).endog
    results = MatrixCPFactor(endog).fit()
    endog[5, 5, 5] += 1
    with pytest.raises(ValueError, match="changed in place"):
        results.forecast()


def test_a_missing_value_code_warns():
    with pytest.warns(ValueWarning, match=r"-99.99.*\(7, 2, 1\)"):
        MatrixCPFactor(spoiled(-99.99))


def test_absurd_counts_are_refused():
    model = MatrixCPFactor(Y)
    results, wide = model.fit(), MatrixCPFactor(simulate(120, 50, 50, 1, seed=0).endog)
    for call in [
        lambda: results.forecast(10**9),
        lambda: results.predict(0, 10**9),
        lambda: results.rank_diagnostics(10**9),
        lambda: model.fit(cov_kwds={"reps": 10**9}),
        lambda: model.fit(cov_kwds={"n_jobs": 10**9}),
        lambda: wide.fit().get_forecast(10**5),
        lambda: wide.fit(rank=(50, 50, 50)),
        lambda: wide.fit("hope", rank=50),
        lambda: simulate(10**9, 4, 3, 1),
    ]:
        with pytest.raises(ValueError, match="past the limit of"):
            call()
