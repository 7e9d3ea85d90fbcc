"""What the classifiers share."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import log_expit, log_softmax
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.validation import check_is_fitted

from . import _families, _inputs
from ._base import Estimator
from ._native import Models
from ._records import Family, Floats, Table
from ._solving import Data

if TYPE_CHECKING:
    from typing_extensions import Self


def log_probabilities(scores: Floats) -> Floats:
    """From one column of log-odds, or a column for each class."""
    if scores.ndim == 1:
        return np.asarray(log_expit(np.column_stack([-scores, scores])))
    return np.asarray(log_softmax(scores, axis=1))


def likeliest(scores: Floats) -> NDArray[np.intp]:
    return np.asarray(scores > 0 if scores.ndim == 1 else scores.argmax(axis=1), np.intp)


class Classifier(ClassifierMixin, Estimator):
    class_weight: Any
    classes_: NDArray[Any]

    def _data(self, x: Table, y: Table, sample_weight: Any, offset: Any) -> tuple[Data, NDArray[Any]]:
        """With the places of the classes for its target, and their weights in those of the rows."""
        data = self._read(x, y, sample_weight, offset, gathers=True)
        y, sample_weight = data.y, data.sample_weight
        classes, places = _families.classes(y)
        weights = _inputs.weights(sample_weight)
        if weights is None and sample_weight is not None:
            weights = np.full(len(places), float(sample_weight))
        if weights is not None and len(weights) != len(places):
            raise ValueError(f"there are {len(weights)} weights for {len(places)} rows")
        if self.class_weight is not None:
            rows = places.astype(np.intp)
            if isinstance(self.class_weight, str) and self.class_weight == "balanced":
                totals = np.bincount(rows, weights)
                each = np.divide(totals.mean(), totals, out=np.zeros(len(totals)), where=totals > 0)
            else:
                each = compute_class_weight(self.class_weight, classes=classes, y=classes[rows])
            weights = each[rows] * (1 if weights is None else weights)
        names = [_families.label_text(label) for label in classes.tolist()]
        sides = data.sides._replace(class_names=names)
        return data._replace(y=places, sample_weight=weights, sides=sides), classes

    @staticmethod
    def _family_of(classes: NDArray[Any], name: object = "auto") -> Family:
        usual = "binomial" if len(classes) == 2 else "multinomial"
        chosen = _families.family(name, ("auto", "binomial", "multinomial"))
        return Family(usual) if chosen.name == "auto" else chosen

    def _keep_classes(self, data: Data, models: Models, classes: NDArray[Any]) -> None:
        self._keep(data, models, (len(models.lambdas()),))
        self.classes_ = classes
        self.dual_gap_, self.n_iter_ = float(self.dual_gap_[0]), self.n_iter_[:1]

    def decision_function(self, X: Table, offset: Any = None) -> Any:
        """The log-odds of the second of two classes, or a score for each of more."""
        return self._apply("_scores", X, offset)

    def predict(self, X: Table, offset: Any = None) -> Any:
        """The likeliest class of each row."""
        return self._apply("_classes", X, offset)

    def predict_log_proba(self, X: Table, offset: Any = None) -> Any:
        """The logarithms of `predict_proba`."""
        return self._apply("_log_probabilities", X, offset)

    def predict_proba(self, X: Table, offset: Any = None) -> Any:
        """A column for each of `classes_`."""
        return self._apply("_probabilities", X, offset)

    def score(self, X: Table, y: Table, sample_weight: Any = None, offset: Any = None) -> float:
        """The share of the rows whose class is right."""
        y, predicted, sample_weight = _inputs.in_memory(y, self.predict(X, offset), sample_weight)
        return float(accuracy_score(y, predicted, sample_weight=sample_weight))

    def _scores(self, linear: Floats) -> Floats:
        if linear.shape[1] > 2:
            return linear
        return linear[:, 0] if linear.shape[1] == 1 else linear[:, 1] - linear[:, 0]

    def _classes(self, linear: Floats) -> NDArray[Any]:
        return self.classes_[likeliest(self._scores(linear))]

    def _log_probabilities(self, linear: Floats) -> Floats:
        return log_probabilities(self._scores(linear))

    def _probabilities(self, linear: Floats) -> Floats:
        return np.exp(self._log_probabilities(linear))

    def _predictions(self, linear: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            return self._probabilities(linear)

    def sparsify(self) -> "Self":
        """Turns `coef_` into a sparse matrix."""
        check_is_fitted(self)
        self.coef_ = sparse.csr_matrix(self.coef_)
        return self

    def densify(self) -> "Self":
        """Turns it back."""
        check_is_fitted(self)
        self.coef_ = self._dense_coef()
        return self
