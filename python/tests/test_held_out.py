"""Held-out predictions, grids that end early, and the report."""

import pickle
import re

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.datasets import load_diabetes, load_wine
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import KFold, TimeSeriesSplit, cross_val_predict
from sklearn.preprocessing import scale

import proxfit

FOLDS = KFold(4, shuffle=True, random_state=0)


def wines():
    X, y = load_wine(return_X_y=True)
    return scale(X), np.array(["a", "b", "c"])[y]


def test_a_regressor_keeps_what_cross_val_predict_gives_at_its_choice():
    X, y = load_diabetes(return_X_y=True)
    model = proxfit.ElasticNetCV(l1_ratio=[0.5, 1], cv=FOLDS, tol=1e-12).fit(X, y)
    fixed = proxfit.ElasticNet(model.alpha_, l1_ratio=model.l1_ratio_, tol=1e-12)
    assert model.alphas_.shape == (2, 100)
    np.testing.assert_allclose(
        model.held_out_predictions_, cross_val_predict(fixed, X, y, cv=FOLDS), 1e-4
    )

    rolling = proxfit.LassoCV(cv=TimeSeriesSplit(3)).fit(X, y).held_out_predictions_
    assert np.isnan(rolling).tolist() == [True] * 112 + [False] * 330


@pytest.mark.parametrize("classes", [2, 3])
def test_a_classifier_keeps_probabilities(classes):
    X, y = wines()
    y = y if classes == 3 else y == "b"
    composite = proxfit.CompositeClassifierCV(cv=FOLDS, tol=1e-12, rule="1se").fit(X, y)
    logistic = proxfit.LogisticRegressionCV(Cs=[0.1, 1, 1e3], cv=FOLDS, scoring="neg_log_loss").fit(X, y)
    for model, fixed in [
        (composite, proxfit.CompositeClassifier(composite.lam_, tol=1e-12)),
        (logistic, proxfit.LogisticRegression(C=logistic.C_[0])),
    ]:
        wanted = cross_val_predict(fixed, X, y, cv=FOLDS, method="predict_proba")
        np.testing.assert_allclose(model.held_out_predictions_, wanted, atol=1e-3)


def test_each_target_ends_its_own_grid():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(400, 60))
    Y = np.column_stack([X[:, 0] + 3 * rng.normal(size=400), X[:, :20].sum(1) + rng.normal(size=400)])
    model = proxfit.CompositeRegressorCV().fit(X, Y)
    whole = clone(model).set_params(whole_grid=True).fit(X, Y)
    counts, longest = np.isfinite(model.score_mean_).sum(axis=1), model.lambdas_.shape[1]
    assert counts[0] < counts[1] == longest < whole.lambdas_.shape[1] == 100
    np.testing.assert_allclose(model.lambdas_, whole.lambdas_[:, :longest], 1e-12)
    np.testing.assert_array_equal(model.score_mean_.argmin(axis=1), whole.score_mean_.argmin(axis=1))
    errors = ((model.held_out_predictions_ - Y) ** 2).mean(axis=0)
    np.testing.assert_allclose(errors, model.score_mean_.min(axis=1), 1e-9)


def page_of(model, tmp_path):
    proxfit.report(pickle.loads(pickle.dumps(model)), tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text()
    return text, re.findall("<h2>(.*?)</h2>", text)


def test_the_report_draws_the_held_out_predictions(tmp_path):
    X, y = wines()
    model = proxfit.CompositeClassifierCV(upper={"x2": 0.25}).fit(X[:, 1:5], y == "a")
    text, titles = page_of(model, tmp_path)
    assert titles[:5] == [
        "Coefficient path",
        "Cross-validation",
        "ROC curve",
        "Calibration",
        "Confusion table",
    ]
    assert f"AUC {roc_auc_score(y == 'a', model.held_out_predictions_[:, 1]):.3f}" in text
    assert "<td>0.25</td>" in text

    assert page_of(proxfit.CompositeClassifierCV().fit(X, y), tmp_path)[1].count("Coefficient path") == 3
    assert "ROC curve" in page_of(proxfit.LogisticRegressionCV().fit(X, y), tmp_path)[1]
    times = np.column_stack([np.exp(X[:, 0] + X[:, 1]), y != "b"])
    assert (
        "Survival by risk group" in page_of(proxfit.CoxRegressorCV().fit(X[:, 1:], times), tmp_path)[1]
    )
    counts = proxfit.CompositeRegressorCV(family="poisson", exposure_column=0)
    counts.fit(np.abs(X) + 1, np.round(np.exp(X[:, 3:5])))
    assert page_of(counts, tmp_path)[1].count("Lift") == 2


def test_a_report_needs_a_fitted_estimator(tmp_path):
    X, y = load_diabetes(return_X_y=True)
    assert page_of(proxfit.Lasso().fit(X, y), tmp_path)[1] == ["Coefficients and bounds"]
    for model, words in [(proxfit.Lasso(), "not fitted"), ("model.json", "not a str")]:
        with pytest.raises(ValueError, match=words):
            proxfit.report(model, tmp_path / "other.html")
    with pytest.raises(FileNotFoundError):
        proxfit.report(proxfit.Lasso().fit(X, y), tmp_path / "absent" / "page.html")
