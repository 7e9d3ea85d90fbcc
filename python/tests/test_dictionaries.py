import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline
from scipy.special import eval_sh_legendre
from sklearn.pipeline import make_pipeline

import proxfit

T = np.linspace(0, 1, 33)
X = pd.DataFrame({"t": 10 + 5 * T})


@pytest.mark.parametrize(
    ("dictionary", "features"),
    [
        (
            proxfit.PolynomialDictionary(3),
            [np.sqrt(2 * k + 1) * eval_sh_legendre(k, T) for k in (1, 2, 3)],
        ),
        (
            proxfit.FourierDictionary(4, decay=1),
            [np.sqrt(2) * wave(2 * np.pi * f * T) / f for f in (1, 2) for wave in (np.sin, np.cos)],
        ),
        (proxfit.HaarDictionary(1), [np.where(T < 0.5, 1, -1)]),
        (
            proxfit.SplineDictionary(3, degree=1),
            BSpline.design_matrix(T, [0, 0, 0.5, 1, 1], 1).toarray().T,
        ),
        (proxfit.BumpDictionary(2, width=0.25), [np.exp(-8 * (T - centre) ** 2) for centre in (0, 1)]),
        (proxfit.Dictionary("poly:1", input_range=(10, 20)), [np.sqrt(3) * (T - 1)]),
    ],
)
def test_the_features_are_their_formulas(dictionary, features):
    fitted = pickle.loads(pickle.dumps(dictionary.fit(X)))
    assert_allclose(fitted.transform(X).T, features, atol=1e-12)
    assert np.square(features).sum(axis=0).max() <= fitted.kappa_**2 + 1e-12


def test_random_features_approach_the_gaussian_kernel():
    features = proxfit.RandomFourierDictionary(20_000, width=0.5, seed=3).fit_transform(X)
    assert_allclose(features @ features[0], np.exp(-2 * T**2), atol=0.03)


def test_priors_address_features_by_name_in_a_pipeline_and_in_an_estimator():
    y, waves = np.sqrt(2) * np.sin(2 * np.pi * T), proxfit.FourierDictionary(2)
    assert waves.fit(X.to_numpy()).get_feature_names_out(["u"]).tolist() == ["sin1(u)", "cos1(u)"]
    prior = {"lam": 0, "upper": {"sin1(t)": 0.5}}
    pipeline = make_pipeline(waves.set_output(transform="pandas"), proxfit.CompositeRegressor(**prior))
    for model in (pipeline, proxfit.CompositeRegressor(dictionary=waves, **prior)):
        assert_allclose(model.fit(X, y).predict(X), y / 2, atol=1e-6)


def test_an_infinite_dictionary_needs_a_fit():
    y = np.where(T < 0.25, 0.0, 3.0)
    model = proxfit.CompositeRegressor(1e-6, dictionary="haar:inf").fit(X, y)
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(X), y, atol=1e-3)
    with pytest.warns(UserWarning, match="outside"):
        assert model.predict(pd.DataFrame({"t": [99]})) == pytest.approx(3, abs=1e-3)
    with pytest.raises(ValueError, match="infinite"):
        proxfit.Dictionary("haar:inf").fit(X)
