"""On a real cluster of two worker processes, a fit equals the one in memory."""

import os
from functools import partial

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import model_selection
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

import proxfit


@pytest.fixture(scope="module", autouse=True)
def cluster():
    addresses = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    # The scheduler serves HTTP even with no dashboard, by default on every interface.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **addresses
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


def assert_as_in_memory(model, lazy, eager, **params):
    ours, theirs = (clone(model).set_params(tol=1e-13).fit(*data, **params) for data in (lazy, eager))
    for name in ("coef_", "intercept_", "mse_path_", "alpha_", "lam_", "l1_ratio_"):
        if hasattr(theirs, name):
            assert_allclose(
                getattr(ours, name), getattr(theirs, name), rtol=1e-6, atol=1e-8, err_msg=name
            )
    assert ours.converged_
    return ours


def logged_blocks(table, count, folder, fault=lambda place: None):
    """Delayed blocks of rows, each of which notes the process that reads it."""

    def read(place, rows):
        with open(folder / f"{place}.log", "a") as log:
            log.write(f"{os.getpid()}\n")
        fault(place)
        return rows

    edges = np.linspace(0, len(table), count + 1).astype(int)
    return [dask.delayed(partial(read, k, table[edges[k] : edges[k + 1]]))() for k in range(count)]


def readers(folder):
    return [int(line) for log in folder.glob("*.log") for line in log.read_text().split()]


def frame_of(noisy):
    return pd.DataFrame(noisy[0], columns=list("abcdefg")).assign(y=noisy[1], w=noisy[2])


@pytest.mark.parametrize(
    "model",
    [
        proxfit.Lasso(0.1, upper=1, standardize=True),
        proxfit.CompositeRegressor(0.1, eta=1, power=1.5, fit_intercept=False),
        proxfit.ElasticNetCV(l1_ratio=[0.5, 1], alphas=10, standardize=True),
        proxfit.CompositeRegressorCV(
            n_lambdas=5, cv=model_selection.KFold(3, shuffle=True, random_state=0)
        ),
        proxfit.LassoCV(alphas=5, cv=model_selection.TimeSeriesSplit(3)),
        proxfit.LassoCV(alphas=5, cv=[(np.arange(60).repeat(2)[7:], np.arange(55, 83))]),
    ],
)
def test_arrays(noisy, model):
    x, y, weights = noisy
    lazy = da.from_array(x, chunks=((9, 0, *[7] * 10, 4), (3, 4)))
    fitted = assert_as_in_memory(model, (lazy, da.from_array(y, chunks=30), weights), noisy)
    assert_allclose(fitted.predict(lazy).compute(), fitted.predict(x))


def test_sparse_blocks_several_targets_and_unknown_lengths(noisy):
    x, y = noisy[0], np.column_stack([noisy[1], noisy[2]])
    lazy_x, lazy_y = da.from_array(x, chunks=(20, 7)), da.from_array(y, chunks=(20, 1))
    model, kept = proxfit.CompositeRegressorCV(n_lambdas=5), lazy_x[:, 0] > -1
    fitted = assert_as_in_memory(model, (lazy_x.map_blocks(sparse.csr_matrix), lazy_y), (x, y))
    assert_allclose(fitted.predict(lazy_x).compute(), fitted.predict(x))
    lazy, eager = (lazy_x[kept], lazy_y[kept]), (x[x[:, 0] > -1], y[x[:, 0] > -1])
    fitted = assert_as_in_memory(model, lazy, eager)
    assert fitted.score(*lazy) == pytest.approx(fitted.score(*eager))


@pytest.mark.parametrize("model", [proxfit.Lasso(0.1, lower={"b": 0}), proxfit.LassoCV(alphas=5)])
def test_a_frame_is_read_once_and_only_by_workers(noisy, tmp_path, model):
    table, names = frame_of(noisy), list("abcdefg")
    lazy = dd.from_delayed(logged_blocks(table, 11, tmp_path), meta=table[:0])
    fitted = assert_as_in_memory(model, *((own[names], own["y"], own["w"]) for own in (lazy, table)))
    assert len(readers(tmp_path)) == 11 and os.getpid() not in readers(tmp_path)
    assert fitted.feature_names_in_.tolist() == names
    assert_allclose(fitted.predict(lazy[names]).compute(), fitted.predict(table[names]))


def test_an_array_is_read_once(noisy, tmp_path):
    table = np.column_stack(noisy[:2])[:80]
    lazy = da.concatenate(
        [da.from_delayed(b, (2, 8), float) for b in logged_blocks(table, 40, tmp_path)]
    )
    assert_as_in_memory(proxfit.LassoCV(cv=3), *((own[:, :7], own[:, 7]) for own in (lazy, table)))
    assert len(readers(tmp_path)) == 40


def test_of_many_partitions_only_those_across_folds_are_read_again(noisy, tmp_path):
    table = frame_of(noisy)
    lazy = dd.from_delayed(logged_blocks(table, 40, tmp_path), meta=table[:0])
    assert_as_in_memory(proxfit.LassoCV(), *((own[["a", "b"]], own["y"]) for own in (lazy, table)))
    assert 40 <= len(readers(tmp_path)) <= 44


def test_a_frame_with_other_kinds_of_target(noisy):
    table = frame_of(noisy)
    lazy = dd.from_pandas(table, npartitions=4)
    fewer = dd.from_pandas(table["y"], npartitions=3)
    for y in (table["y"], lazy["y"].to_dask_array(), da.from_array(noisy[1], chunks=25), fewer):
        assert_as_in_memory(
            proxfit.LassoCV(alphas=5), (lazy[["a", "b"]], y), (table[["a", "b"]], table["y"])
        )


def test_rows_stay_together_where_each_read_would_shuffle_them_anew(noisy):
    table = pd.DataFrame(np.tile(noisy[0][:, :2], (20, 1)), columns=["a", "b"])
    table = table.assign(y=3 * table["a"] - 2 * table["b"], g=np.arange(len(table)) % 13)
    with dask.config.set(scheduler="threads", **{"dataframe.shuffle.method": "disk"}):
        lazy = dd.from_pandas(table, npartitions=8).set_index("g")
        model = proxfit.Lasso(0).fit(lazy[["a", "b"]], lazy["y"], 1 + lazy["a"].abs())
        assert_allclose(model.coef_, [3, -2], atol=1e-6)
        assert model.score(lazy[["a", "b"]], lazy["y"]) == pytest.approx(1)
        with pytest.raises(ValueError, match="shuffled apart"):
            model.fit(lazy[["a", "b"]], lazy["y"], 1 + table["a"].abs().to_numpy())


def test_a_splitter_gets_the_targets_and_groups_that_it_needs(noisy):
    table = frame_of(noisy).assign(y=np.arange(83) % 2, g=np.arange(83) % 7)
    model = proxfit.LassoCV(alphas=5, cv=model_selection.StratifiedGroupKFold(3))
    tables = dd.from_pandas(table, npartitions=4), table
    lazy, eager = (clone(model).fit(own[["a", "b"]], own["y"], groups=own["g"]) for own in tables)
    assert_allclose(lazy.mse_path_, eager.mse_path_, rtol=1e-6)


def test_a_lazy_prediction_is_that_of_the_model_at_the_time(orthogonal, tmp_path):
    model, x = proxfit.Lasso(0.5).fit(*orthogonal), da.from_array(orthogonal[0], chunks=(3, 2))
    model.save(tmp_path / "model.json")
    lazy = [own.predict(x) for own in (model, proxfit.load(tmp_path / "model.json"))]
    model.set_params(alpha=100).fit(*orthogonal)
    assert_allclose(dask.compute(*lazy), [[6, 9, 1, 4]] * 2)


def test_refusals(noisy):
    x, y, _ = noisy
    x[45, 2] = np.nan
    lazy = da.from_array(x, chunks=(20, 7))
    for model, data, words in [
        (proxfit.LassoCV(), (lazy, y), "in block 2: feature 2 is NaN in row 5"),
        (proxfit.SplineDictionary(), (lazy, y), "takes data in memory"),
        (proxfit.Lasso(), (lazy, y[1:]), "83 rows"),
        (proxfit.Lasso(), (da.zeros((10**6, 20_000)), da.zeros(10**6)), r"too many columns \(20000\)"),
        (proxfit.CompositeRegressor(dictionary="poly:2"), (lazy, y), "a dictionary needs the rows"),
    ]:
        with pytest.raises(ValueError, match=words):
            model.fit(*data)


@pytest.mark.parametrize("model", [proxfit.Lasso(0.1), proxfit.LassoCV(alphas=5)])
def test_a_worker_is_lost_on_the_way(noisy, tmp_path, cluster, model):
    def die_once(_):
        if len(list(tmp_path.glob("*.log"))) > 12 and not (tmp_path / "lost").exists():
            (tmp_path / "lost").touch()
            os._exit(1)

    cluster.wait_for_workers(2)
    table = frame_of(noisy)
    lazy = dd.from_delayed(logged_blocks(table, 20, tmp_path, die_once), meta=table[:0])
    assert_as_in_memory(model, *((own[["a", "b"]], own["y"]) for own in (lazy, table)))
    assert (tmp_path / "lost").exists() and len(readers(tmp_path)) > 20


@pytest.mark.filterwarnings("ignore:Sending large graph")
@pytest.mark.parametrize("columns", [4, 130])
def test_a_huge_effect_does_not_hide_the_held_out_errors(columns):
    # The wider data has moments in f64 at first, and is read again.
    rng = np.random.default_rng(0)
    x = rng.normal(size=(16000, columns))
    y = x[:, :4] @ [1e9, 2, -1, 0.5] + 0.1 * rng.normal(size=len(x))
    lazy = (da.from_array(own, chunks=8000) for own in (x, y))
    model = proxfit.LassoCV(alphas=[0.2, 0.002], cv=2).fit(*lazy)
    # The noise's variance, plus the square of each of four coefficients' shrinkage.
    assert_allclose(model.mse_path_.mean(axis=1), 0.01 + 4 * model.alphas_**2, rtol=0.1)
    assert_allclose(model.coef_[1:4], [2, -1, 0.5], atol=0.01)


def test_dependent_columns_are_named_where_only_the_rows_could_prove_a_fit(noisy):
    x, y = np.column_stack([noisy[0], noisy[0][:, 2]]), noisy[1]
    assert proxfit.Lasso(alpha=0).fit(x, y).converged_
    with pytest.warns(ConvergenceWarning, match='"x2", "x7" are too nearly .* the rows are needed'):
        assert not proxfit.Lasso(alpha=0).fit(da.from_array(x, chunks=40), y).converged_


@pytest.mark.parametrize(
    "model",
    [
        proxfit.PoissonRegressor(alpha=0.1, l1_ratio=0.5, lower=-0.1),
        proxfit.GammaRegressor(alpha=0),
        proxfit.CompositeRegressor(0.1, family="huber", standardize=True),
        proxfit.CompositeRegressor(0.1, family="tweedie", fit_intercept=False, eta=1, power=1.5),
        proxfit.CompositeRegressor(0.1),
        proxfit.CompositeRegressorCV(family="poisson", n_lambdas=3, lambda_min_ratio=0.1, cv=2),
        proxfit.CompositeClassifier(0.05),
        proxfit.CompositeClassifier(0, family="multinomial"),
        proxfit.CompositeClassifierCV(lambdas=[0.1, 0.05], cv=2, measure="auc"),
    ],
    ids=repr,
)
def test_other_families_with_weights_and_offsets(noisy, model):
    x, y, weights = noisy
    offset, y = np.linspace(-0.3, 0.3, 83), np.exp(y / 4)
    if hasattr(model, "predict_proba"):
        y = np.arange(83) % 3 if model.family == "multinomial" else y + np.sin(range(83)) > np.median(y)
    x_lazy, *others = (da.from_array(own, chunks=30) for own in (x, y, weights, offset))
    ours = clone(model).set_params(tol=1e-10).fit(x_lazy, *others[:2], offset=others[2])
    theirs = clone(model).set_params(tol=1e-10).fit(x, y, weights, offset=offset)
    assert ours.converged_
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-5)
    assert_allclose(getattr(ours, "score_path_", 0), getattr(theirs, "score_path_", 0), atol=1e-6)
    assert ours.score(x_lazy, others[0], offset=others[2]) == pytest.approx(
        theirs.score(x, y, offset=offset)
    )


def test_a_classifier_takes_a_frame_with_text_labels(noisy):
    table = pd.DataFrame(noisy[0], columns=list("abcdefg"))
    table["y"] = np.array(["u", "v", "w"])[np.digitize(noisy[1], np.quantile(noisy[1], [0.3, 0.7]))]
    lazy = dd.from_pandas(table, npartitions=3)
    model = proxfit.LogisticRegressionCV(Cs=[0.01, 1], cv=2, use_legacy_attributes=False)
    ours, theirs = (clone(model).fit(own[list("abcdefg")], own["y"]) for own in (lazy, table))
    assert_allclose(ours.scores_, theirs.scores_)
    assert_allclose(ours.coef_, theirs.coef_, atol=1e-3)
    assert list(ours.feature_names_in_) == list("abcdefg")


def test_a_newton_step_is_one_pass_and_data_that_changes_is_refused(noisy):
    x, y, reads = noisy[0], noisy[1] > np.median(noisy[1]), []

    def read(noise):
        reads.append(1)
        return x + noise * len(reads)

    def lazy(noise):
        return da.from_delayed(dask.delayed(read)(noise), x.shape, float)

    with dask.config.set(scheduler="synchronous"):
        assert proxfit.LogisticRegression().fit(lazy(0), y).converged_
        assert len(reads) <= 16
        with pytest.raises(ValueError, match="block 0 of X changed"):
            proxfit.LogisticRegression().fit(lazy(1e-9), y)
        with pytest.raises(ValueError, match="cox"):
            proxfit.CoxRegressor().fit(lazy(0), np.exp(noisy[1]))
