"""Plots of a path and of an error curve. They need matplotlib."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ._elastic_net_cv import BaseElasticNetCV
from ._paths import CompositePath
from ._records import Floats
from ._whole_model import CrossValidated

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: As many lines as matplotlib has colours.
MOST_NAMED = 10


def plot_path(
    path: CompositePath | tuple[Any, ...],
    *,
    names: Sequence[str] | None = None,
    target: int = 0,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draws the coefficients of a `composite_path`, or of what `lasso_path` or `enet_path` gave.

    The ten that grow largest are named. `target` chooses among several.
    """
    if isinstance(path, CompositePath):
        grid, coefs, symbol = np.atleast_2d(path.lambdas)[target], path.coefs, "λ"
        names = path.coef_names if names is None else names
    else:
        grid, coefs, symbol = np.asarray(path[0]), np.asarray(path[1]), "alpha"
    coefs = coefs[target] if coefs.ndim == 3 else coefs
    labels = [f"x{k}" for k in range(len(coefs))] if names is None else list(map(str, names))
    if len(labels) != len(coefs):
        raise ValueError(f"there are {len(labels)} names for {len(coefs)} features")
    ax, order = _axes(ax, grid, symbol, "coefficient"), np.argsort(grid)
    sizes = np.abs(coefs).max(axis=1)
    ranked = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    named, others = ranked[:MOST_NAMED], ranked[MOST_NAMED:]
    ax.axhline(0, color="black", linewidth=0.6)
    if others.size:
        ax.plot(grid[order], coefs[others][:, order].T, color="0.8", linewidth=0.6)
    if named.size:
        lines = ax.plot(grid[order], coefs[named][:, order].T, marker="o" if len(grid) == 1 else "")
        legend = ax.legend(lines, ["name"] * len(lines), fontsize="small")
        # Set afterwards, so that "_" does not hide a name, nor "$" start a formula.
        for text, feature in zip(legend.get_texts(), named, strict=True):
            text.set(text=labels[feature], parse_math=False, usetex=False)
    return ax


def plot_cv(
    estimator: CrossValidated | BaseElasticNetCV,
    *,
    target: int = 0,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draws a fitted estimator's held-out error with its standard error, and each rule's choice.

    An `ElasticNetCV` gets a curve for each `l1_ratio`. `target` chooses among several.
    """
    if not isinstance(estimator, CrossValidated | BaseElasticNetCV):
        raise ValueError(
            f"a {type(estimator).__name__} has no error curve; LassoCV, ElasticNetCV, CoxRegressorCV "
            "and the composite CV estimators have one"
        )
    check_is_fitted(estimator, "score_mean_" if isinstance(estimator, CrossValidated) else "mse_mean_")
    measure = "squared error"
    if isinstance(estimator, CrossValidated):
        means, errors = np.atleast_2d(estimator.score_mean_, estimator.score_std_error_)
        if estimator.measure != "deviance" or getattr(estimator, "family", "cox") != "gaussian":
            measure = estimator.measure
        grids, symbol, labels = np.atleast_2d(estimator.lambdas_), "λ", {target: "mean ± standard error"}
        choices = [np.atleast_1d(own)[target] for own in (estimator.lam_min_, estimator.lam_1se_)]
    else:
        means, errors = np.atleast_2d(estimator.mse_mean_, estimator.mse_std_error_)
        grids, symbol = np.broadcast_to(estimator.alphas_, means.shape), "alpha"
        ratios = np.atleast_1d(getattr(estimator, "l1_ratio", 1.0))
        labels = {place: f"l1_ratio = {ratio:g}" for place, ratio in enumerate(ratios)}
        choices = [estimator.alpha_min_, estimator.alpha_1se_]
    ax = _axes(ax, grids, symbol, f"held-out {measure}")
    for place, label in labels.items():
        order = np.argsort(grids[place])
        order = order[np.isfinite(means[place][order])]
        grid, mean, error = grids[place][order], means[place][order], errors[place][order]
        (line,) = ax.plot(grid, mean, marker=".", markersize=3, label=label)
        ax.fill_between(
            grid, mean - error, mean + error, color=line.get_color(), alpha=0.15, linewidth=0
        )
    best = "best score" if measure in ("auc", "c-index") else "least error"
    for choice, rule, style in zip(choices, (best, "one standard error"), ("--", ":"), strict=True):
        ax.axvline(choice, color="0.3", linestyle=style, label=f"{rule}: {choice:.3g}")
    ax.legend(fontsize="small")
    return ax


def _axes(ax: "Axes | None", grid: Floats, xlabel: str, ylabel: str) -> "Axes":
    if ax is None:
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError("plots need matplotlib: pip install 'proxfit[plot]'") from error
        ax = pyplot.subplots()[1]
    if (grid > 0).all():
        ax.set_xscale("log")
    elif (grid > 0).any():
        ax.set_xscale("symlog", linthresh=grid[grid > 0].min())
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax
