"""Sparse regression with hard constraints and proven accuracy, on the CPU or a GPU."""

from ._composite import CompositeRegressor, CompositeRegressorCV, prox
from ._composite_classifier import CompositeClassifier, CompositeClassifierCV
from ._cox import CoxRegressor, CoxRegressorCV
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
from ._glm import GammaRegressor, PoissonRegressor, TweedieRegressor
from ._logistic import LogisticRegression, LogisticRegressionCV
from ._multi_task import MultiTaskElasticNet, MultiTaskElasticNetCV, MultiTaskLasso, MultiTaskLassoCV
from ._native import __version__, close_gpu
from ._paths import CompositePath, composite_path, enet_path, lasso_path
from ._plots import plot_cv, plot_path
from ._report import report
from ._saved import SavedModel, load
from ._stability import StabilitySelection

__all__ = [
    "BumpDictionary",
    "CompositeClassifier",
    "CompositeClassifierCV",
    "CompositePath",
    "CompositeRegressor",
    "CompositeRegressorCV",
    "CoxRegressor",
    "CoxRegressorCV",
    "Dictionary",
    "ElasticNet",
    "ElasticNetCV",
    "FourierDictionary",
    "GammaRegressor",
    "HaarDictionary",
    "Lasso",
    "LassoCV",
    "LogisticRegression",
    "LogisticRegressionCV",
    "MultiTaskElasticNet",
    "MultiTaskElasticNetCV",
    "MultiTaskLasso",
    "MultiTaskLassoCV",
    "PoissonRegressor",
    "PolynomialDictionary",
    "RandomFourierDictionary",
    "SavedModel",
    "SplineDictionary",
    "StabilitySelection",
    "TweedieRegressor",
    "__version__",
    "close_gpu",
    "composite_path",
    "enet_path",
    "lasso_path",
    "load",
    "plot_cv",
    "plot_path",
    "prox",
    "report",
]
