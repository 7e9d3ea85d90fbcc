"""What proxfit adds. On the orthogonal problem each coefficient is the prox of 3 or −2, at λ/2."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import lsq_linear
from sklearn import linear_model
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import proxfit


@pytest.mark.parametrize(
    ("prior", "answer"),
    [
        ({}, [2.5, -1.5]),
        ({"lower": 0}, [2.5, 0]),
        ({"upper": [1, None]}, [1, -1.5]),
        ({"upper": {"a": 1}, "l1": [1, 2]}, [1, -1]),
        ({"lower": pd.Series({"b": -1, "a": 2.75})}, [2.75, -1]),
        ({"threshold": (0, 2)}, [2, -2]),
        ({"threshold": [0, 2]}, [2, -2]),
        ({"threshold": ([-1, -3], {"a": 4})}, [1, -0.5]),
        ({"threshold": [(-1, 4), (-3, 1)]}, [1, -0.5]),
        ({"threshold": {"b": (-3, 0)}, "l1": 2}, [2, -0.5]),
        ({"threshold": ({"a": 0}, {"a": 4}), "l1": 2}, [1, -1]),
        ({"l1": 0, "eta": 1}, [1.5, -1]),
        ({"l1": 0, "eta": {"a": 8 / 3}, "power": 1.5}, [1, -2]),
    ],
)
def test_every_form_of_prior(orthogonal, prior, answer):
    x, y = orthogonal
    model = proxfit.CompositeRegressor(tol=1e-14, **prior).fit(pd.DataFrame(x, columns=["a", "b"]), y)
    assert_allclose([*model.coef_, model.intercept_], [*answer, 5], atol=1e-6)
    assert (model.device_, model.coef_names_, model.converged_) == ("cpu", ["a", "b"], True)


def test_the_gpu_gives_the_same_answer(orthogonal, gpu):
    for _ in range(2):
        model = proxfit.CompositeRegressor(upper=2, device=gpu).fit(*orthogonal)
        assert_allclose(model.coef_, [2, -1.5], atol=1e-6)
        assert model.device_ == "gpu"
        assert model.objective_ == pytest.approx(1.25 + 3.5)
        proxfit.close_gpu()


def test_bounds_match_bounded_least_squares(noisy):
    x, y, _ = noisy
    model = proxfit.Lasso(0, lower=-0.5, upper=np.linspace(1, 0, 7), fit_intercept=False, tol=1e-14)
    wanted = lsq_linear(x, y, (-0.5, np.linspace(1, 0, 7)), method="bvls").x
    assert_allclose(model.fit(x, y).coef_, wanted, atol=1e-6)


def test_a_bound_holds_exactly_for_f32(orthogonal):
    x, y = (own.astype(np.float32) for own in orthogonal)
    assert proxfit.Lasso(0.5).fit(x, y).coef_.dtype == np.float32
    bounded = proxfit.Lasso(0.5, upper=0.1).fit(x, y)
    assert float(bounded.coef_[0]) == 0.1
    assert_allclose(bounded.predict(x), [3.6, 6.6, 3.4, 6.4])


def test_penalty_weights_scale_both_terms(orthogonal):
    model = proxfit.ElasticNet(1, penalty_weights={"x0": 0, "x1": 2}).fit(*orthogonal)
    assert_allclose(model.coef_, [3, -0.5], atol=1e-7)


def test_each_fold_standardises_on_its_own_rows(noisy):
    x, y, _ = noisy
    x[5, 0], alphas = 1e4, [1, 0.3, 0.03]

    def error(alpha, train, test):
        lasso = make_pipeline(StandardScaler(), linear_model.Lasso(alpha, tol=1e-13, max_iter=10**5))
        return np.mean((lasso.fit(x[train], y[train]).predict(x[test]) - y[test]) ** 2)

    wanted = [[error(alpha, *split) for split in KFold().split(x)] for alpha in alphas]
    model = proxfit.LassoCV(alphas=alphas, standardize=True, tol=1e-13).fit(x, y)
    assert_allclose(model.mse_path_, wanted, rtol=1e-5)


def test_the_one_standard_error_rule(noisy):
    x, y, _ = noisy
    theirs = linear_model.LassoCV(tol=1e-12, max_iter=10**5).fit(x, y)
    mean, error = theirs.mse_path_.mean(axis=1), theirs.mse_path_.std(axis=1, ddof=1) / np.sqrt(5)
    wanted = theirs.alphas_[mean <= mean.min() + error[mean.argmin()]].max()
    model = proxfit.LassoCV(rule="1se", tol=1e-12).fit(x, y)
    assert_allclose([model.alpha_, model.alpha_1se_, model.alpha_min_], [wanted, wanted, theirs.alpha_])
    assert_allclose(model.coef_, linear_model.Lasso(wanted, tol=1e-12).fit(x, y).coef_, atol=1e-5)

    both = proxfit.CompositeRegressorCV(rule="1se", lambda_min_ratio=1e-3, tol=1e-12, whole_grid=True)
    both.fit(x, np.column_stack([y, 3 * y]))
    assert_allclose(both.lam_, [2 * wanted, 6 * wanted])
    assert_allclose(both.mse_path_, [theirs.mse_path_, 9 * theirs.mse_path_], rtol=1e-4)
    assert_allclose(both.mse_std_error_[0], error, rtol=1e-4)


def test_a_path_has_an_axis_for_targets_only_if_y_does(orthogonal):
    x, y = orthogonal
    path = proxfit.composite_path(x, y, lambdas=[1, 5, 3])
    assert_allclose(path.coefs, [[2.5, 0.5, 1.5], [-1.5, 0, -0.5]], atol=1e-9)
    both = proxfit.composite_path(x, np.column_stack([y, -y]), lambdas=[1, 5, 3])
    assert_allclose(both.coefs, [path.coefs, -path.coefs], atol=1e-9)
    assert_allclose(both.predict(x)[:, 1], -(x @ path.coefs + 5), atol=1e-9)
    assert proxfit.composite_path(x, y, n_lambdas=4).lambdas[0] == 6


def test_the_prox_broadcasts():
    values = np.array([[-3.0, 0.5, 4], [1, -1, 2]])
    assert_allclose(proxfit.prox(values), np.sign(values) * np.maximum(abs(values) - 1, 0))
    assert_allclose(proxfit.prox(values.T, 2, l1=0, eta=[0.25, 0.75]), values.T / [2, 4])
    assert_allclose(proxfit.prox(3, threshold=(0, [1, 2]), upper=1.5), [1.5, 1])
    # 4 + 1.5·√4 = 7
    assert proxfit.prox(7, l1=0, eta=1, power=1.5) == pytest.approx(4)
    assert_allclose(proxfit.prox(-3, l1=None, lower=[None, 0]), [-2, 0])
    assert proxfit.prox([]).shape == (0,)
