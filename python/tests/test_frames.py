"""Frames with categorical or text columns. scikit-learn on indicators is the reference."""

import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn import linear_model

import proxfit

NAMES = ["city=bern", "city=lima", "city=rome", "dose", "region=NA"]


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    columns = {
        "city": rng.choice(["rome", "bern", "lima"], 90),
        "dose": rng.normal(size=90),
        "region": rng.choice(["NA", "EU"], 90),
    }
    x = pd.DataFrame(columns)
    inputs = np.column_stack(
        [*(x.city == city for city in ["bern", "lima", "rome"]), x.dose, x.region == "NA"]
    )
    return x, inputs, inputs @ [0, 3, -4, 2, 0] + rng.normal(size=90)


def polars(x):
    return pl.DataFrame({name: x[name].tolist() for name in x})


KINDS = {
    "text": lambda x: x,
    "categorical": lambda x: x.astype({"city": "category", "region": object}),
    "polars": polars,
    "enum": lambda x: polars(x).cast({"city": pl.Categorical, "region": pl.Enum(["EU", "NA"])}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_text_becomes_the_indicators_of_the_command_line(kind, frame, tmp_path, command):
    (x, inputs, y), given = frame, KINDS[kind](frame[0])
    ours, theirs = proxfit.Lasso(0.1).fit(given, y), linear_model.Lasso(0.1, tol=1e-12).fit(inputs, y)
    assert (ours.coef_names_, list(ours.feature_names_in_)) == (NAMES, list(x))
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)
    ours.save(tmp_path / "model.json")
    x.to_csv(tmp_path / "new.csv")
    for predictions in [
        pickle.loads(pickle.dumps(ours)).predict(given),
        proxfit.load(tmp_path / "model.json").predict(given),
        np.array(command("predict model.json new.csv").split()[1:], float),
    ]:
        assert_allclose(predictions, theirs.predict(inputs), atol=1e-4)


def test_every_estimator_takes_them(frame):
    x, inputs, y = frame
    times = np.column_stack([np.exp(-y / 5), np.ones(90)])
    for estimator, target in [
        (proxfit.LassoCV(), y),
        (proxfit.CompositeRegressor(0.1, dictionary="poly:1"), y),
        (proxfit.MultiTaskLasso(0.1), np.c_[y, -y]),
        (proxfit.PoissonRegressor(), np.abs(y)),
        (proxfit.LogisticRegressionCV(Cs=3), y > 0),
        (proxfit.LogisticRegressionCV(Cs=3, refit=False), y > 0),
        (proxfit.CoxRegressor(), times),
    ]:
        assert_allclose(
            estimator.fit(x, target).predict(x), estimator.fit(inputs, target).predict(inputs)
        )
    assert_allclose(
        proxfit.composite_path(x, y).predict(x), proxfit.composite_path(inputs, y).predict(inputs)
    )
    assert_allclose(
        proxfit.Dictionary("poly:1").fit_transform(x), proxfit.Dictionary("poly:1").fit_transform(inputs)
    )
    selector = proxfit.StabilitySelection(feature_groups="columns", false_selections=3).fit(x, y)
    assert list(selector.get_feature_names_out()) == ["city", "dose"]


def test_priors_and_groups_name_a_column(frame):
    x, inputs, y = frame
    bounded = proxfit.Lasso(0.01, lower={"city": -1}, upper={"city": 9, "city=lima": 2}).fit(x, y)
    assert_allclose(bounded.coef_[:2], [2, -1])
    assert_allclose(
        proxfit.Lasso(0.01, lower=[0.5, 0, 0], upper=[0.5, 1, 0]).fit(x, y).coef_, [0.5, 0.5, 1, 0]
    )
    expected = proxfit.CompositeRegressor(0.5, feature_groups=[0, 0, 0, 1, 2]).fit(inputs, y).coef_
    for groups in ["columns", {"city": "place"}, [["city"]], [0, 1, 2]]:
        assert_allclose(
            proxfit.CompositeRegressor(0.5, feature_groups=groups).fit(x, y).coef_, expected, atol=1e-6
        )


def test_levels_are_the_same_however_they_are_composed(tmp_path, command):
    x = pd.DataFrame({"drink": ["thé", "eau", "the\u0301", "eau"], "y": [3.0, 1, 3, 1]})
    x.to_csv(tmp_path / "drinks.csv", index=False)
    features = json.loads(command("fit drinks.csv --target y --lambda 0 --json -o model.json"))[
        "features"
    ]
    model = proxfit.Lasso(0).fit(x[["drink"]], x.y)
    assert model.coef_names_ == features == ["drink=thé"]
    assert_allclose(proxfit.load(tmp_path / "model.json").predict(x), x.y)


def test_many_levels_make_a_sparse_matrix():
    x = pd.DataFrame({"group": [f"g{row % 20:02}" for row in range(60)]})
    assert_allclose(
        proxfit.Lasso(0).fit(x, np.arange(60) % 20).predict(x), np.arange(60) % 20, atol=1e-6
    )


def test_what_makes_no_levels_is_named(frame):
    x, _, y = frame
    with pytest.warns(UserWarning, match="'who' differs in nearly every row"):
        assert proxfit.Lasso().fit(x.assign(who=[f"p{k}" for k in range(90)]), y).coef_names_ == NAMES
    faulty = x.assign(day="2024-01-31", age=["?", *map(str, range(89))], city=[None, *x.city[1:]])
    with pytest.raises(
        ValueError, match=r"(?s)'city' is missing in row 0.*'day' holds dates.*'age'.*'\?'"
    ):
        proxfit.Lasso().fit(faulty, y)
    with pytest.raises(
        ValueError, match="'oslo' in row 0, which is a level that the model has not seen"
    ):
        proxfit.Lasso().fit(x, y).predict(x.assign(city="oslo"))


def test_a_series_of_group_weights_is_read_by_its_labels(frame):
    _, inputs, y = frame
    weights = pd.Series([0, 99], index=[1, 0])
    model = proxfit.CompositeRegressor(feature_groups=[0, 0, 0, 1, 1], group_weights=weights).fit(
        inputs, y
    )
    assert (model.coef_ != 0).tolist() == [False, False, False, True, True]
