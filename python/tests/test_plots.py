import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import proxfit


@pytest.fixture
def ax():
    return Figure().subplots()


def test_a_path_draws_its_coefficients_under_their_own_names(orthogonal, ax):
    names = [r"$\oops$", "_b"]
    path = proxfit.composite_path(
        pd.DataFrame(orthogonal[0], columns=names), orthogonal[1], lambdas=[2, 0]
    )
    proxfit.plot_path(path, ax=ax).figure.draw_without_rendering()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == names
    assert_allclose([line.get_xydata() for line in ax.lines[1:]], [[[0, 3], [2, 2]], [[0, -2], [2, -1]]])


def test_the_tuple_of_a_lasso_path_is_drawn_on_new_axes(orthogonal):
    ax = proxfit.plot_path(proxfit.lasso_path(*orthogonal))
    assert (ax.get_xlabel(), ax.get_xscale(), len(ax.lines)) == ("alpha", "log", 3)


@pytest.mark.parametrize(
    "model", [proxfit.LassoCV(), proxfit.ElasticNetCV(l1_ratio=[0.5, 1]), proxfit.CompositeRegressorCV()]
)
def test_an_error_curve_is_the_mean_of_the_folds(noisy, ax, model):
    *curves, least, within = proxfit.plot_cv(model.fit(*noisy), ax=ax).lines
    means = model.mse_path_.mean(axis=-1).reshape(-1, 100)
    assert_allclose([curve.get_ydata()[::-1] for curve in curves], means)
    assert least.get_xdata()[0] < within.get_xdata()[0]
