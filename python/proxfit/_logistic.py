"""scikit-learn's `LogisticRegression` and `LogisticRegressionCV`."""

import inspect
import math
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.metrics import check_scoring, make_scorer

from . import _arguments, _inputs, _solving
from ._base import ElasticNetPenalty, RoutesGroups, note_columns, set_parameters
from ._classifier import Classifier, likeliest
from ._folds import Folds, with_every_class
from ._native import Models
from ._records import Device, Floats, Grid, HandleUnknown, PerFeature, Reference, Split, Table
from ._solving import Data

if TYPE_CHECKING:
    from typing_extensions import Self

#: The range of an automatic grid of `C`, as powers of ten.
C_EXPONENTS = (-4, 4)

#: A score that improves by less than this share of itself has levelled off.
SLIGHT_GAIN = 1e-4


#: The default of `l1_ratio`. It is told from a 0 that the user gives by its identity.
NO_RATIO = float("0")

#: A fold by C: the coefficients with any intercept last, the held-out scores and the iterations. Then
#: whether they all converged.
Scored = tuple[Floats, list[float], NDArray[np.int64], bool]


class _Logistic(Classifier, ElasticNetPenalty):
    penalty: str | None

    def _ratios(self, given: object, name: str) -> list[float]:
        """The older `penalty` overrides the ratios."""
        if self.penalty not in ("deprecated", "l1", "l2", "elasticnet", None):
            raise ValueError(f"penalty is {self.penalty!r}; it must be 'l1', 'l2', 'elasticnet' or None")
        if self.penalty == "elasticnet" and (given is None or given is NO_RATIO):
            raise ValueError(
                f"penalty is 'elasticnet', so {name} is needed: the lasso's share, from 0 to 1"
            )
        if self.penalty in ("l1", "l2") or given is None:
            return [float(self.penalty == "l1")]
        return _arguments.listed(name, given, 1)

    def _lambdas(self, cs: list[float], data: Data) -> Grid:
        """The loss is a sum over the rows there, so λ is `2/(C·total)` for weights with that total."""
        total = len(data.y) if data.sample_weight is None else float(np.sum(data.sample_weight))
        has_penalty = self.penalty is not None and 0 < total < math.inf
        return Grid([2 / c / total if has_penalty else 0.0 for c in cs])

    def _fit_one(
        self, data: Data, classes: NDArray[Any], c: float, ratio: float, start: Any = None
    ) -> Models:
        settings = self._settings()._replace(family=self._family_of(classes), start=start)
        return _solving.path(data, self._prior(ratio, data), self._lambdas([c], data), settings)

    def _keep_classes(self, data: Data, models: Models, classes: NDArray[Any]) -> None:
        super()._keep_classes(data, models, classes)
        self.dual_gap_ /= 2

    def _keep_mean(self, classes: NDArray[Any], coefficients: Floats) -> None:
        """Takes coefficients that no fit has certified."""
        if hasattr(self, "_models"):
            del self._models
        self.classes_, self.coef_ = classes, coefficients[:, : -1 if self.fit_intercept else None]
        self.intercept_ = coefficients[:, -1] if self.fit_intercept else np.zeros(len(coefficients))
        self.dual_gap_, self.converged_ = math.nan, True


def _inverse_strength(name: str, value: Any) -> float:
    if not (isinstance(value, Real) and float(value) > 0):
        raise ValueError(f"{name} is {value!r}; it must be a number above 0")
    return float(value)


class LogisticRegression(_Logistic):
    """Minimises, with `w` the penalty weights and `s` the sample weights,

        mean(log loss) + Σ_k w_k·(l1_ratio·|u_k| + (1 − l1_ratio)·u_k²/2) / (C·Σs)

    It has the parameters and the attributes of `sklearn.linear_model.LogisticRegression`, and those
    that `ElasticNet` adds. More than two classes are multinomial. `solver`, `dual`,
    `intercept_scaling`, `random_state` and `verbose` have no effect, and the intercept is never
    penalised. `dual_gap_` is in the units above.

    Examples
    --------
    >>> X, y = [[-1], [-1], [1], [1]], ["no", "no", "yes", "yes"]
    >>> LogisticRegression(C=2.5, l1_ratio=1).fit(X, y).predict_proba([[1]]).round(6)
    array([[0.1, 0.9]])
    """

    C: float
    l1_ratio: float | None
    warm_start: bool

    def __init__(
        self,
        penalty: str | None = "deprecated",
        *,
        C: float = 1.0,
        l1_ratio: float | None = NO_RATIO,
        dual: bool = False,
        tol: float = 1e-8,
        fit_intercept: bool = True,
        intercept_scaling: float = 1,
        class_weight: Any = None,
        random_state: Any = None,
        solver: str = "lbfgs",
        max_iter: int | None = 100_000,
        verbose: int = 0,
        warm_start: bool = False,
        n_jobs: int | None = None,
        positive: bool = False,
        lower: PerFeature = None,
        upper: PerFeature = None,
        penalty_weights: PerFeature = None,
        standardize: bool = False,
        device: Device = "auto",
        reference: Reference = None,
        handle_unknown: HandleUnknown = "error",
        offset_column: str | int | None = None,
        exposure_column: str | int | None = None,
    ) -> None:
        set_parameters(self, locals())

    def _is_penalised(self) -> bool:
        return self.penalty is not None and math.inf != self.C

    def fit(self, X: Table, y: Table, sample_weight: Any = None, *, offset: Any = None) -> "Self":
        """`offset` is added to the log-odds, or has a column for each of more than two classes."""
        data, classes = self._data(X, y, sample_weight, offset)
        if self.l1_ratio is not None and np.ndim(self.l1_ratio):
            raise ValueError("l1_ratio must be one number; LogisticRegressionCV compares several")
        c, (ratio,) = _inverse_strength("C", self.C), self._ratios(self.l1_ratio, "l1_ratio")
        models = self._fit_one(data, classes, c, ratio, self._start(self.warm_start, data))
        self._keep_classes(data, models, classes)
        return self


class LogisticRegressionCV(RoutesGroups, _Logistic):
    """A `LogisticRegression` whose `C` and `l1_ratio` are chosen by cross-validation.

    It has the parameters and the attributes of `sklearn.linear_model.LogisticRegressionCV` in version
    1.9, and those that `LogisticRegression` adds. `scoring` is accuracy unless it is given.
    `held_out_predictions_` has each row's probabilities from the fold that held it out.
    `converged_` covers the folds too. With `refit=False` the coefficients are a mean over the folds,
    which has no `dual_gap_` and cannot be saved.
    """

    Cs: int | ArrayLike
    l1_ratios: Any
    scoring: Any
    refit: bool
    use_legacy_attributes: bool | str

    def __init__(
        self,
        *,
        Cs: int | ArrayLike = 10,
        l1_ratios: Any = "warn",
        fit_intercept: bool = True,
        cv: Any = None,
        dual: bool = False,
        penalty: str | None = "deprecated",
        scoring: Any = "warn",
        solver: str = "lbfgs",
        tol: float = 1e-8,
        max_iter: int | None = 100_000,
        class_weight: Any = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        refit: bool = True,
        intercept_scaling: float = 1.0,
        random_state: Any = None,
        use_legacy_attributes: bool | str = "warn",
        positive: bool = False,
        lower: PerFeature = None,
        upper: PerFeature = None,
        penalty_weights: PerFeature = None,
        standardize: bool = False,
        device: Device = "auto",
        reference: Reference = None,
        handle_unknown: HandleUnknown = "error",
    ) -> None:
        set_parameters(self, locals())

    def fit(
        self, X: Table, y: Table, sample_weight: Any = None, *, groups: Any = None, **params: Any
    ) -> "Self":
        """`groups` goes to the splitter."""
        data, classes = self._data(X, y, sample_weight, None)
        whole = data
        data = data if _inputs.is_dask(X) else data._replace(x=_inputs.matrix(data.x))
        given = None if isinstance(self.l1_ratios, str) and self.l1_ratios == "warn" else self.l1_ratios
        cs, ratios = self._grid(), self._ratios(given, "l1_ratios")
        rows = np.broadcast_to(0, (len(data.y), 1)) if _inputs.is_dask(X) else data.x
        given_splits = Folds(self.cv, self._groups(groups, params), data.y).splits(rows, data.y)
        splits = with_every_class(given_splits, data.y, data.sample_weight, classes)
        of_user = _inputs.weights(*_inputs.in_memory(sample_weight))
        by_ratio = [self._folds(data, classes, splits, cs, ratio, of_user) for ratio in ratios]
        folds = list(zip(*by_ratio, strict=True))
        # Each is by fold, by ratio and by C.
        paths, scores, iterations, converged = (
            np.array([[fit[part] for fit in fold] for fold in folds]) for part in range(4)
        )
        scored = np.flatnonzero([len(test) for _, test in splits])
        place, ratio = _best(scores[scored].sum(axis=0))
        if _arguments.flag("refit", self.refit):
            c, l1_ratio = cs[place], ratios[ratio]
            _warn_if_grid_ends_too_soon(cs, scores[scored, ratio].mean(axis=0), place)
            self._keep_classes(whole, self._fit_one(data, classes, c, l1_ratio), classes)
        else:
            places, chosen = np.transpose([_best(own) for own in scores[scored]])
            c, l1_ratio = float(np.mean(np.take(cs, places))), float(np.mean(np.take(ratios, chosen)))
            self._keep_columns(whole)
            self._keep_mean(classes, paths[scored, chosen, places].mean(axis=0))
        self._keep_held_out(data, self._held_out_linear(data, splits, paths[:, ratio, place]))
        self.converged_ &= bool(converged.all())
        self.Cs_, self.l1_ratios_ = np.array(cs), np.array([None] if given is None else ratios)
        self.C_: Any = c
        self.l1_ratio_: Any = l1_ratio
        self.coefs_paths_: Any = paths
        self.scores_: Any = scores
        self.n_iter_ = iterations
        if self.use_legacy_attributes:
            self._spell_out_for_each_class(has_ratios=given is not None)
        return self

    def score(self, X: Table, y: Table, sample_weight: Any = None, offset: Any = None) -> float:
        """By `scoring`."""
        if self._scoring() is None:
            return super().score(X, y, sample_weight, offset)
        if offset is not None:
            raise ValueError(
                "a scorer of scikit-learn takes no offset; CompositeClassifierCV has offsets"
            )
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        return float(check_scoring(self, self._scoring())(self, X, y, **weights))

    def _is_penalised(self) -> bool:
        return self.penalty is not None

    def _fold_scorer(self, classes: NDArray[Any]) -> Any:
        """As in scikit-learn, it is told all the `labels`, which a fold may lack, and `pos_label`."""
        scorer = check_scoring(LogisticRegression(), self._scoring())
        metric = getattr(scorer, "_score_func", None)
        takes = inspect.signature(metric).parameters if metric else {}
        if "labels" not in takes:
            return scorer
        positive = {"pos_label": classes[-1]} if len(classes) == 2 and "pos_label" in takes else {}
        given = {"labels": classes, **positive, **scorer._kwargs}
        return make_scorer(
            metric, greater_is_better=scorer._sign > 0, response_method=scorer._response_method, **given
        )

    def _scoring(self) -> Any:
        return None if isinstance(self.scoring, str) and self.scoring == "warn" else self.scoring

    def _grid(self) -> list[float]:
        if isinstance(self.Cs, Integral):
            return list(np.logspace(*C_EXPONENTS, _arguments.count("Cs", self.Cs, 1)))
        values = _arguments.numbers("Cs", self.Cs).ravel().tolist()
        if not values:
            raise ValueError("Cs is empty")
        return [_inverse_strength("a value of Cs", c) for c in values]

    def _folds(
        self, data: Data, classes: NDArray[Any], splits: Any, cs: list[float], ratio: float, weights: Any
    ) -> list[Scored]:
        settings = self._settings()._replace(family=self._family_of(classes))
        prior, grid = self._prior(ratio, data), self._lambdas(cs, data)
        paths = _solving.fold_paths(data, splits, prior, grid, settings)
        return [
            self._scored(data, classes, models, test.astype(np.intp), cs, ratio, weights)
            for models, (_, test) in zip(paths, splits, strict=True)
        ]

    def _scored(
        self,
        data: Data,
        classes: NDArray[Any],
        models: Models,
        test: Any,
        cs: list[float],
        ratio: float,
        weights: Any,
    ) -> Scored:
        path = np.column_stack(
            [models.coefficients(), models.intercepts()][: 1 + bool(self.fit_intercept)]
        )
        path = path.reshape(-1, len(cs), path.shape[1]).swapaxes(0, 1)
        places, scores = data.y[test].astype(np.intp), []
        of_test = None if weights is None else weights[test]
        if of_test is not None and len(test) and not of_test.any():
            raise ValueError("a fold holds out only rows whose sample_weight is 0")
        scorer = None if self._scoring() is None else self._fold_scorer(classes)
        for c, (x, own) in zip(cs, self._test_rows(data, test, path) if len(test) else [], strict=False):
            if scorer is None:
                # On small data, scikit-learn's checks would take longer than the fits.
                is_right = likeliest(self._scores(_linear(x, own))) == places
                scores.append(float(np.average(is_right, weights=of_test)))
                continue
            one = LogisticRegression(C=c, l1_ratio=ratio, fit_intercept=self.fit_intercept)
            note_columns(one, x, reset=True)
            one._keep_mean(classes, own)
            given = {} if of_test is None else {"sample_weight": of_test}
            scores.append(scorer(one, x, classes[places], **given))
        scores = scores or [math.nan] * len(cs)
        return path, scores, models.iterations()[: len(cs)], bool(_solving.converged(models).all())

    def _held_out_linear(self, data: Data, splits: list[Split], models: Floats) -> Floats | None:
        """`models` has the coefficients of each fold. A row that several hold out gets their mean."""
        if data.blocks is not None:
            return None
        sums, counts = np.zeros((len(data.y), models.shape[1])), np.zeros((len(data.y), 1))
        for (_, test), own in zip(splits, models, strict=True):
            np.add.at(sums, test, _linear(data.x[test], own))
            np.add.at(counts, test, 1)
        return sums / np.where(counts > 0, counts, np.nan)

    def _test_rows(self, data: Data, rows: Any, path: Floats) -> list[tuple[Table, Floats]]:
        """Features and coefficients for each C. Dask's features stay where they are, so the linear
        predictors stand in for them.
        """
        if data.blocks is None:
            x = data.x[rows]
            return [(x, coefficients) for coefficients in path]
        features, outputs = data.blocks.features, path.shape[1]
        slopes = path[:, :, :features].reshape(-1, features).T
        linear = np.hsplit(data.blocks.apply(lambda x: x @ slopes, rows), len(path))
        return [
            (x, np.hstack([np.eye(outputs), own[:, features:]]))
            for x, own in zip(linear, path, strict=True)
        ]

    def _spell_out_for_each_class(self, *, has_ratios: bool) -> None:
        """scikit-learn's older shapes repeat the results for each class, and put C before the ratio."""

        def by_c(values: NDArray[Any]) -> NDArray[Any]:
            return values.swapaxes(1, 2) if has_ratios else values[:, 0]

        classes = self.classes_[-len(self.coef_) :]
        paths = np.moveaxis(self.coefs_paths_, 3, 0)
        self.coefs_paths_ = {label: by_c(path) for label, path in zip(classes, paths, strict=True)}
        self.scores_ = dict.fromkeys(classes, by_c(self.scores_))
        self.n_iter_ = by_c(self.n_iter_)[None]
        self.C_ = np.full(len(classes), self.C_)
        self.l1_ratio_ = np.full(len(classes), self.l1_ratio_ if has_ratios else None)


def _linear(x: Table, coefficients: Floats) -> Floats:
    """The `coefficients` have a row for each class, with any intercept last."""
    slopes, intercepts = np.hsplit(coefficients, [x.shape[1]])
    return np.asarray(x @ slopes.T + intercepts.sum(axis=1))


def _best(scores: Floats) -> tuple[int, int]:
    """The places of C and of the ratio. Of equal scores, the first C wins."""
    return divmod(int(np.nan_to_num(scores.T, nan=-np.inf).argmax()), len(scores))


def _warn_if_grid_ends_too_soon(cs: list[float], scores: Floats, chosen: int) -> None:
    """By the rule of the library's own cross-validation."""
    *others, last = np.argsort(cs)
    is_last = bool(others) and last == chosen and cs[last] < math.inf
    if is_last and scores[last] - scores[others[-1]] > SLIGHT_GAIN * abs(scores[last]):
        message = "cross-validation chose the largest C, where the score is still improving"
        _solving.warn(f"{message}; a grid that goes higher may predict better", UserWarning)
