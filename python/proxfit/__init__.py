"""Sparse regression with hard constraints, on any GPU, with a proof of accuracy on every answer."""

from ._composite import CompositeRegressor, CompositeRegressorCV, prox
from ._dictionaries import (
    BumpDictionary,
    Dictionary,
    FourierDictionary,
    HaarDictionary,
    PolynomialDictionary,
    RandomFourierDictionary,
    SplineDictionary,
)
from ._elastic_net import ElasticNet, Lasso
from ._elastic_net_cv import ElasticNetCV, LassoCV
from ._native import __version__, close_gpu
from ._paths import CompositePath, composite_path, enet_path, lasso_path
from ._plots import plot_cv, plot_path
from ._saved import SavedModel, load

__all__ = [
    "BumpDictionary",
    "CompositePath",
    "CompositeRegressor",
    "CompositeRegressorCV",
    "Dictionary",
    "ElasticNet",
    "ElasticNetCV",
    "FourierDictionary",
    "HaarDictionary",
    "Lasso",
    "LassoCV",
    "PolynomialDictionary",
    "RandomFourierDictionary",
    "SavedModel",
    "SplineDictionary",
    "__version__",
    "close_gpu",
    "composite_path",
    "enet_path",
    "lasso_path",
    "load",
    "plot_cv",
    "plot_path",
    "prox",
]
