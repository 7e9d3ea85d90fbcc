"""Classes, counts and times. scikit-learn or a closed form gives the expected values."""

import inspect

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special
from sklearn import linear_model, metrics, model_selection
from sklearn.exceptions import ConvergenceWarning

import proxfit

NAMES = [
    "LogisticRegression",
    "LogisticRegressionCV",
    "PoissonRegressor",
    "GammaRegressor",
    "TweedieRegressor",
]
TIGHT = {"tol": 1e-12, "max_iter": 100_000}


def classes(y, count):
    return np.array(["low", "mid", "high"])[
        np.argsort(np.argsort(y + 2 * np.sin(range(len(y))))) * count // len(y)
    ]


@pytest.mark.parametrize("name", NAMES)
def test_every_parameter_of_scikit_learn_is_taken(name):
    ours, theirs = (inspect.signature(getattr(own, name)).parameters for own in (proxfit, linear_model))
    assert set(theirs) <= set(ours)
    assert all(ours[key].default == theirs[key].default for key in set(theirs) - {"tol", "max_iter"})


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize(
    "params",
    [
        {"solver": "newton-cg"},
        {"solver": "newton-cg", "class_weight": "balanced", "fit_intercept": False},
        {"solver": "saga", "l1_ratio": 0.7, "C": 0.3},
    ],
)
def test_logistic_regression(noisy, count, params):
    x, y, weights = noisy[0] - noisy[0].mean(axis=0), classes(noisy[1], count), noisy[2]
    theirs = linear_model.LogisticRegression(**TIGHT, **params).fit(x, y, weights)
    for features in (x, sparse.csr_matrix(x)):
        ours = proxfit.LogisticRegression(**TIGHT, **params).fit(features, y, weights)
        assert_allclose(ours.coef_, theirs.coef_, atol=1e-6, strict=True)
        assert_allclose(ours.intercept_, theirs.intercept_, atol=1e-6, strict=True)
        assert_allclose(ours.predict_proba(features), theirs.predict_proba(x), atol=1e-6)
        assert_array_equal(ours.predict(features), theirs.predict(x))


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("legacy", [True, False])
def test_logistic_regression_cv(noisy, count, legacy):
    x, y = noisy[0], classes(noisy[1], count)
    params = {
        "Cs": 4,
        "scoring": "neg_log_loss",
        "solver": "newton-cholesky",
        "use_legacy_attributes": legacy,
        "tol": 1e-11,
    }
    ours, theirs = (own.LogisticRegressionCV(**params).fit(x, y) for own in (proxfit, linear_model))
    for name in ("C_", "Cs_", "coef_", "scores_", "coefs_paths_"):
        found, wanted = getattr(ours, name), getattr(theirs, name)
        if isinstance(wanted, dict):
            assert list(found) == list(wanted)
            found, wanted = list(found.values()), list(wanted.values())
        assert_allclose(found, wanted, rtol=1e-3, atol=1e-4, err_msg=name, strict=True)


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("PoissonRegressor", {}),
        ("GammaRegressor", {}),
        *(("TweedieRegressor", {"power": power}) for power in (0, 1, 1.4, 2)),
    ],
)
def test_generalized_linear_models(noisy, name, params, gpu):
    x, y, weights = noisy[0], np.exp(noisy[1] / 4), noisy[2]
    params = {"alpha": 0.3, "solver": "newton-cholesky", "tol": 1e-11, **params}
    theirs = getattr(linear_model, name)(**params).fit(x, y, weights)
    for device in ("cpu", gpu):
        ours = getattr(proxfit, name)(**params, device=device).fit(x, y, weights)
        assert_allclose([*ours.coef_, ours.intercept_], [*theirs.coef_, theirs.intercept_], atol=1e-5)
        assert ours.score(x, y, weights) == pytest.approx(theirs.score(x, y, weights))


def test_separated_classes_warn_and_name_the_feature():
    x = pd.DataFrame({"dose": [-1, -1, 1, 1]})
    with pytest.warns(ConvergenceWarning, match="dose"):
        assert not proxfit.LogisticRegression(C=np.inf).fit(x, [0, 0, 1, 1]).converged_
    assert proxfit.LogisticRegression(C=np.inf, upper=3).fit(x, [0, 0, 1, 1]).coef_ == 3


def test_the_auc_of_each_fold_is_scikit_learns(noisy):
    x, y, weights = noisy[0], classes(noisy[1], 2), noisy[2]
    found = (
        proxfit.CompositeClassifierCV(lambdas=[0.05], measure="auc").fit(x, y, weights).score_path_[0]
    )
    for score, (train, test) in zip(found, model_selection.StratifiedKFold().split(x, y), strict=True):
        scores = (
            proxfit.CompositeClassifier(0.05)
            .fit(x[train], y[train], weights[train])
            .decision_function(x[test])
        )
        assert score == pytest.approx(
            metrics.roc_auc_score(y[test], scores, sample_weight=weights[test])
        )


def test_an_offset_goes_to_fit_and_to_predict():
    x, y, offset = [[0], [0], [1], [1]], [1, 5, 13, 5], np.log([1, 2, 2, 1])
    model = proxfit.CompositeRegressor(0, family="poisson").fit(x, y, offset=offset)
    assert_allclose(model.predict(x, offset=offset), [2, 4, 12, 6])
    with pytest.raises(ValueError, match="offset"):
        model.predict(x)


def test_cox_takes_each_form_of_target():
    """The partial likelihood is r/((r + 2)(r + 1)) in the hazard ratio r, which is largest at √2."""
    x, times, events, ratio = [[0], [1], [0]], [1.0, 2, 3], [True, True, False], np.sqrt(2)
    structured = np.array(list(zip(events, times, strict=True)), [("event", bool), ("time", float)])
    for y in (structured, np.column_stack([times, events]), pd.DataFrame({"t": times, "e": events})):
        model = proxfit.CoxRegressor(0).fit(x, y)
        assert_allclose(model.coef_, [np.log(ratio)])
        assert model.predict_survival_function(x)[1](1.5) == pytest.approx(np.exp(-ratio / (ratio + 2)))
        assert model.score(x, y) == pytest.approx(0.5)


@pytest.mark.parametrize("count", [2, 3])
def test_a_saved_classifier_predicts_alike_everywhere(noisy, count, tmp_path, command):
    x, y = pd.DataFrame(noisy[0], columns=list("abcdefg")), classes(noisy[1], count)
    model = proxfit.LogisticRegression().fit(x, y)
    model.save(tmp_path / "model.json")
    loaded = proxfit.load(tmp_path / "model.json")
    assert_array_equal(loaded.predict(x), model.predict(x))
    assert_allclose(loaded.predict_proba(x), model.predict_proba(x))
    x.to_csv(tmp_path / "x.csv", index=False)
    rows = [line.split(",") for line in command("predict model.json x.csv").splitlines()[1:]]
    assert [row[0] for row in rows] == list(model.predict(x))
    assert_allclose(np.array([row[1:] for row in rows], float), model.predict_proba(x))


def test_refusals_name_their_cause(noisy):
    x, y = noisy[0], classes(noisy[1], 2)
    with pytest.raises(ValueError, match="class of row 1"):
        proxfit.LogisticRegression().fit(x[:3], pd.Series(["a", None, "b"], dtype="string"))
    model = proxfit.LogisticRegressionCV(Cs=2, scoring="neg_log_loss").fit(x, y)
    with pytest.raises(ValueError, match="offset"):
        model.score(x, y, offset=noisy[2])
    with pytest.raises(ValueError, match="no error curve"):
        proxfit.plot_cv(model)


def test_a_loaded_cox_model_finds_its_strata(tmp_path, command):
    table = pd.DataFrame({"x": [0, 1, 1, 0], "site": list("uuvv"), "t": [1, 2, 3, 4]})
    table.to_csv(tmp_path / "t.csv", index=False)
    command("fit t.csv --target t --strata site --family cox --all-events --lambda 1 -o model.json")
    curves = proxfit.load(tmp_path / "model.json").predict_survival_function(table)
    assert_allclose([curve(1.5) for curve in curves], np.exp([-0.5, -0.5, 0, 0]))


def test_a_fold_that_holds_out_only_a_whole_class_is_not_scored():
    x, y = np.arange(10.0)[:, None], np.array([*"aabcbcbcbc"])
    with pytest.warns(UserWarning, match="no row of the class 'a'"):
        model = proxfit.LogisticRegressionCV(
            cv=model_selection.KFold(5), Cs=2, use_legacy_attributes=False
        ).fit(x, y)
    assert np.isnan(model.scores_[0]).all() and np.isfinite(model.scores_[1:]).all()
    with pytest.raises(ValueError, match="shuffle the folds"):
        proxfit.LogisticRegressionCV(cv=model_selection.KFold(3)).fit(x[:6], [*"aabbcc"])


def test_a_grid_may_end_at_its_start_and_one_that_ends_too_soon_warns(orthogonal, diabetes):
    alphas, coefs, _ = proxfit.lasso_path(*orthogonal, eps=1, alphas=2)
    assert alphas == pytest.approx([3, 3]) and not coefs.any()
    with pytest.warns(UserWarning, match="still falling"):
        proxfit.LassoCV(eps=0.3, standardize=True).fit(*diabetes)


@pytest.mark.parametrize("dtype", [np.int64, np.uint8, bool, np.float32, np.float64])
@pytest.mark.parametrize("count", [2, 4])
def test_a_few_sparse_rows_predict_as_dense_ones_do(dtype, count):
    rng = np.random.default_rng(0)
    x = rng.poisson(0.1, (60, 200)).astype(dtype)
    x[1] = 0
    model = proxfit.LogisticRegression().fit(sparse.csr_array(x), np.arange(60) % count)
    expected = np.squeeze(x.astype(float) @ model.coef_.T + model.intercept_)
    for rows in [slice(0, 1), slice(1, 2), slice(0, 4), slice(None)]:
        given = sparse.csr_matrix(x[rows])
        assert_allclose(model.decision_function(given), expected[rows], atol=1e-5)
        assert given.dtype == dtype
    with pytest.raises(ValueError, match="199 features"):
        model.predict(sparse.csr_matrix(x[:1, 1:]))


def test_the_refit_is_a_plain_fit_even_if_a_fold_held_out_a_huge_outlier():
    x = np.random.default_rng(1).normal(size=(60, 4))
    y = x[:, 0] > 0
    x[0], y[0] = 1e5 * x[0], not y[0]
    model = proxfit.LogisticRegressionCV(Cs=[1e4]).fit(x, y)
    assert_array_equal(model.coef_, proxfit.LogisticRegression(C=1e4).fit(x, y).coef_)


@pytest.mark.parametrize("form", ["sparse", "dense", "dense with a held-out outlier"])
def test_folds_that_share_their_columns_each_reach_their_own_minimum(form):
    rng = np.random.default_rng(0)
    x = sparse.random(600, 2000, density=0.02, rng=rng, format="csr")
    y = x @ rng.normal(size=2000) + rng.logistic(size=600) > 0
    x = x if form == "sparse" else x.toarray()
    if "outlier" in form:
        x[0, 0] = 1e7
    weights, splits = rng.integers(1, 4, 600), list(model_selection.KFold(4).split(x))
    model = proxfit.LogisticRegressionCV(cv=splits, use_legacy_attributes=False).fit(x, y, weights)
    assert model.converged_

    # The dual point of a ridge fit is its residuals, so the duality gap has a closed form.
    for (train, _), path in zip(splits, model.coefs_paths_[:, 0, :, 0], strict=True):
        for c, (*slopes, intercept) in zip(model.Cs_, path, strict=True):
            residuals = weights[train] * (special.expit(x[train] @ slopes + intercept) - y[train])
            gradient = x[train].T @ residuals + np.array(slopes) / c
            assert c * gradient @ gradient / 2 <= 2e-8 * weights[train].sum()
            assert abs(residuals.sum()) <= 1e-6 * weights[train].sum()
