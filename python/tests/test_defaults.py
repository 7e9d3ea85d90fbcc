"""What is fitted, scored and predicted under default settings."""

import subprocess
import sys
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from distributed import Client
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import linear_model
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_val_score, cross_validate

import proxfit

H, Y = pd.DataFrame({"a": [1, 1, -1, -1], "b": [1, -1, 1, -1]}), np.array([6, 10, 0, 4])

#: Four levels with two rows each. Only the first has an effect, of 8.
PLACES, PRICES = pd.DataFrame({"place": list("aabbccdd")}), np.array([11, 13, 3, 5, 3, 5, 3, 5])


def classes_data(count=2, rows=90):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, 4))
    return x, np.digitize(x[:, 0] + rng.normal(size=rows), [0.8, -0.5][: count - 1])


@pytest.mark.parametrize("first", ["a", "z"])
@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas])
def test_a_penalised_fit_does_not_depend_on_how_a_level_is_spelt(first, kind):
    x = kind(PLACES.replace("a", first))
    model = proxfit.Lasso(0.375).fit(x, PRICES)
    assert len(model.coef_) == 4
    assert_allclose(model.predict(x), [10.5] * 2 + [4.5] * 6)


def test_a_column_keeps_a_reference_where_its_effects_are_comparisons():
    def levels(model):
        return "".join(name[-1] for name in model.fit(PLACES, PRICES).coef_names_)

    for model in [
        proxfit.Lasso(0),
        proxfit.Lasso(positive=True),
        proxfit.Lasso(penalty_weights={"place": 0}),
        proxfit.Lasso(penalty_weights=[1, 2, 3]),
        proxfit.PoissonRegressor(alpha=0),
        proxfit.CompositeRegressor(threshold=(0, 1)),
        proxfit.CompositeRegressor(l1={"place": 0}, feature_groups="columns"),
    ]:
        assert levels(model) == "bcd", model
    for model in [
        proxfit.ElasticNet(penalty_weights=[2]),
        proxfit.Lasso(lower=[0, 0, 0, 0]),
        proxfit.PoissonRegressor(),
        proxfit.CompositeRegressor(feature_groups="columns"),
    ]:
        assert levels(model) == "abcd", model
    assert levels(proxfit.Lasso(0, fit_intercept=False)) == "abcd"
    assert levels(proxfit.Lasso(warm_start=True).fit(PLACES, PRICES).set_params(alpha=0)) == "bcd"
    assert levels(proxfit.Lasso(reference={"place": "c"})) == "abd"
    assert proxfit.composite_path(PLACES, PRICES, lambdas=[0]).coef_names[0] == "place=b"
    for reference, words in [({"place": "e"}, "has the levels"), ({"plaice": "a"}, "no column")]:
        with pytest.raises(ValueError, match=words):
            proxfit.Lasso(reference=reference).fit(PLACES, PRICES)


def test_categories_are_levels_in_their_declared_order():
    codes = np.repeat([30, 10, 20, 40], 2)
    for column, first in [
        (pd.Categorical(codes, [30, 40, 20, 10]), "g=40"),
        (pd.cut(np.repeat([5, 15, 25, 35], 2), [0, 10, 20, 30, 40]), "g=(10, 20]"),
    ]:
        model = proxfit.Lasso(0).fit(pd.DataFrame({"g": column}), PRICES)
        assert model.coef_names_[0] == first
        assert_allclose(model.coef_, [-8] * 3)
    enum = pl.DataFrame({"g": pl.Series(PLACES["place"].tolist(), dtype=pl.Enum(list("dcba")))})
    assert proxfit.Lasso(0).fit(enum, PRICES).coef_names_ == ["g=c", "g=b", "g=a"]
    with pytest.raises(ValueError, match="categorical"):
        proxfit.Lasso().fit(dd.from_pandas(pd.DataFrame({"g": pd.Categorical(codes)}), 2), PRICES)


def test_a_level_that_the_training_rows_lack_has_no_effect(tmp_path):
    declared = PLACES.astype("category")
    model = proxfit.Lasso(0.375).fit(declared[:6], PRICES[:6])
    assert_allclose(model.predict(declared[6:]), model.intercept_)
    assert np.isfinite(cross_val_score(proxfit.Lasso(0.1), declared, PRICES, cv=4)).all()

    with pytest.raises(ValueError, match="handle_unknown"):
        proxfit.Lasso().fit(PLACES[:6], PRICES[:6]).predict(PLACES)
    model = proxfit.Lasso(0.375, handle_unknown="ignore").fit(PLACES[:6], PRICES[:6])
    model.save(tmp_path / "model.json")
    for own in [model, proxfit.load(tmp_path / "model.json")]:
        assert_allclose(own.predict(PLACES[6:]), model.intercept_)


@pytest.mark.parametrize("groups", [["g", "g"], "columns", {"b": "g"}])
def test_a_weight_of_zero_leaves_a_feature_free_beside_groups(groups):
    def coefficients(**priors):
        return proxfit.CompositeRegressor(1, feature_groups=groups, **priors).fit(H, Y).coef_

    assert_allclose(coefficients(l1={"a": 0}), [3, -1.5])
    assert_allclose(coefficients(threshold={"a": (0, 0)}), [3, -1.5])
    assert_allclose(coefficients(l1=[0, 1]), [3, -1])
    assert_allclose(coefficients(lower={"a": -np.inf}), coefficients())


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas, np.asarray, sparse.csr_matrix])
def test_an_exposure_travels_with_the_rows(kind, tmp_path):
    table = pd.DataFrame({"years": [1.0, 3, 2, 2] * 3, "treated": [0.0, 0, 1, 1] * 3})
    x, claims = kind(table), np.array([3, 5, 11, 13] * 3)
    column = "years" if hasattr(x, "columns") else 0
    model = proxfit.PoissonRegressor(alpha=0, exposure_column=column).fit(x, claims)
    assert_allclose(np.exp([model.intercept_, *model.coef_]), [2, 3])
    model.save(tmp_path / "model.json")
    for own in [model, proxfit.load(tmp_path / "model.json")]:
        assert_allclose(own.predict(x), [2, 6, 12, 12] * 3)
    search = GridSearchCV(clone(model), {"alpha": [100, 0.001]}, cv=3).fit(x, claims)
    assert search.best_params_ == {"alpha": 0.001}


def test_an_offset_column_is_the_offset_in_every_estimator():
    rng = np.random.default_rng(1)
    x = pd.DataFrame(rng.normal(size=(60, 3)), columns=list("aob")).assign(g=list("uvw") * 20)
    times = np.exp(x["a"] + rng.normal(size=60))
    for model, y in [
        (proxfit.CompositeRegressorCV(n_lambdas=3, rule="1se"), times),
        (proxfit.LogisticRegression(), times > 1),
        (proxfit.CoxRegressor(), np.c_[times, rng.random(60) < 0.7]),
    ]:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "cross-validation chose the last")
            own = clone(model).set_params(offset_column="o").fit(x, y)
            model.fit(x.drop(columns="o"), y, offset=x["o"])
        assert_allclose(own.coef_, model.coef_)
        assert own.score(x, y) == model.score(x.drop(columns="o"), y, offset=x["o"])
        with pytest.raises(ValueError, match="offset_column or exposure_column"):
            model.predict(x.drop(columns="o"))
        with pytest.raises(ValueError, match="give no offset"):
            own.predict(x, offset=x["o"])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("labels", "scoring"),
    [
        ([1, 2], "f1"),
        (["no", "yes"], "f1"),
        ([0, 1, 2], "neg_log_loss"),
        ([0, 1], lambda own, *_: -own.C),
    ],
)
def test_logistic_scores_are_scikit_learns(labels, scoring):
    x, places = classes_data(len(labels))
    y, rows = np.array(labels)[places], np.arange(len(x))
    # The first fold holds out no row of the last of three classes.
    tests = [rows[:45][places[:45] < 2], rows[45:]]
    settings = {"Cs": [0.01, 0.1, 10], "scoring": scoring, "use_legacy_attributes": False, "tol": 1e-10}
    settings["cv"] = [(np.setdiff1d(rows, test), test) for test in tests]
    own = proxfit.LogisticRegressionCV(**settings).fit(x, y)
    theirs = linear_model.LogisticRegressionCV(**settings, solver="newton-cholesky").fit(x, y)
    assert_allclose(own.scores_, theirs.scores_, rtol=1e-4)
    assert own.C_ == theirs.C_


def test_an_elastic_net_needs_its_ratio():
    x, y = classes_data()
    for model in [
        proxfit.LogisticRegression(),
        proxfit.LogisticRegression(l1_ratio=None),
        proxfit.LogisticRegressionCV(),
    ]:
        with pytest.raises(ValueError, match="l1_ratio"):
            clone(model.set_params(penalty="elasticnet")).fit(x, y)
    ridge = proxfit.LogisticRegression("elasticnet", l1_ratio=0.0).fit(x, y)
    assert_allclose(ridge.coef_, proxfit.LogisticRegression().fit(x, y).coef_)


@pytest.mark.parametrize("kind", [proxfit.LogisticRegressionCV, proxfit.CompositeClassifierCV])
def test_folds_that_hold_out_whole_classes_name_one(kind):
    with pytest.raises(ValueError, match=r"nothing to cross-validate.*class .ant."):
        kind(cv=KFold(3)).fit(classes_data()[0], np.repeat(["ant", "bee", "fly"], 30))


def test_priors_name_the_columns_of_an_arrow_table():
    model = proxfit.Lasso(0.5, upper={"a": 2}).fit(pa.Table.from_pandas(H), Y)
    assert_allclose(model.coef_, [2, -1.5])


@pytest.mark.filterwarnings("ignore:cross-validation chose")
def test_a_splitter_gets_its_groups_by_an_alias():
    (x, y), sites = classes_data(), np.arange(90) % 6
    expected = proxfit.LassoCV(cv=GroupKFold(3)).fit(x, y, groups=sites).mse_path_
    with sklearn.config_context(enable_metadata_routing=True):
        model = proxfit.LassoCV(cv=GroupKFold(3).set_split_request(groups="site"))
        assert_allclose(model.fit(x, y, site=sites).mse_path_, expected)
        cross_validate(model, x, y, params={"site": sites}, error_score="raise")
        with pytest.raises(TypeError, match="'sight'"):
            model.fit(x, y, sight=sites)


def test_dask_arrays_of_a_shuffled_frame_are_aligned_or_refused():
    x = np.random.default_rng(2).normal(size=(400, 2))
    table = pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "y": x @ [3, -2], "key": np.arange(400) % 7})
    shuffled = dd.from_pandas(table, 8).shuffle("key", shuffle_method="disk")
    with pytest.raises(ValueError, match="shuffled apart"):
        proxfit.Lasso(0).fit(shuffled[["a", "b"]].values, shuffled["y"].values)
    for kind in [proxfit.Lasso, proxfit.PoissonRegressor]:
        with pytest.raises(ValueError, match="shuffled apart"):
            kind().fit(shuffled[["a", "b"]], np.ones(400))
    whole, kept = shuffled.values, shuffled.persist()
    for data in [(whole[:, :2], whole[:, 2]), (kept[["a", "b"]].values, kept["y"].values)]:
        assert_allclose(proxfit.Lasso(0).fit(*data).coef_, [3, -2])


def test_dask_passes_see_the_current_client():
    x, y = classes_data()
    table = dd.from_pandas(pd.DataFrame(x, columns=list("abcd")).assign(y=y), 3)
    with (
        Client(processes=False, set_as_default=False, dashboard_address=None) as client,
        client.as_current(),
    ):
        table = client.persist(table)
        model = proxfit.LogisticRegression().fit(table[list("abcd")], table["y"])
    assert_allclose(model.coef_, proxfit.LogisticRegression().fit(x, y).coef_, atol=1e-4)


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space")
def test_a_fit_that_would_run_out_of_memory_raises():
    script = """
import resource, numpy as np, proxfit
resource.setrlimit(resource.RLIMIT_AS, (5 << 30, 5 << 30))
try:
    proxfit.LogisticRegression(n_jobs=2).fit(np.random.rand(150_000, 2), np.arange(150_000) % 800)
except MemoryError as error:
    print(error)
"""
    assert "GB of memory" in subprocess.check_output([sys.executable, "-c", script], text=True)
