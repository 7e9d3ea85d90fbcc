"""The dictionaries, as scikit-learn's transformers."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from . import _arguments, _frames, _inputs, _priors
from ._base import checked_rows, note_columns
from ._native import FeatureMap
from ._records import ColumnSettings, DictionarySpec, Floats, Table

if TYPE_CHECKING:
    from typing_extensions import Self

InputRange = tuple[ArrayLike, ArrayLike] | None


class BaseDictionary(TransformerMixin, BaseEstimator):
    """A subclass's first parameter is its size, and the others are the options of its text."""

    input_range: InputRange
    n_features_in_: int
    _family: str
    _size = "size"
    _encoded: _frames.Encoded | None = None

    def fit(self, X: Table, y: object = None) -> "Self":
        """Finds the range of each input."""
        threads = _arguments.threads()
        x, self._encoded = _frames.encode(X, _inputs.names(X), ColumnSettings())
        names = _inputs.names(X) if self._encoded is None else self._encoded.features().names
        self._map = FeatureMap.of(self._spec(), _inputs.matrix(x), names, threads)
        note_columns(self, X, reset=True)
        self.ranges_ = np.array(self._map.ranges())
        self.kappa_ = self._map.kappa()
        return self

    def transform(self, X: Table) -> Floats:
        """The features of each row. A value outside the range counts as the nearest end."""
        check_is_fitted(self)
        x = checked_rows(self, X, self._encoded)
        x = _inputs.matrix(x) if self._encoded is None else self._encoded.matrix(x)
        return self._map.transform(x, _arguments.threads())

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray[np.object_]:
        """Names such as "sin1(age)", by which priors can address the features."""
        check_is_fitted(self)
        names = getattr(self, "feature_names_in_", None)
        if input_features is not None:
            given = np.asarray(input_features, dtype=object)
            if names is not None and not np.array_equal(names, given):
                raise ValueError("input_features is not equal to feature_names_in_")
            if len(given) != self.n_features_in_:
                raise ValueError(f"input_features should have length equal to {self.n_features_in_}")
            names = given
        inputs = (
            [f"x{k}" for k in range(self.n_features_in_)] if names is None else list(map(str, names))
        )
        inputs = (self._encoded and self._encoded.features().names) or inputs
        return np.array(self._map.names(inputs), dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _text(self) -> str:
        options = self.get_params()
        words = [f"{self._family}:{_arguments.count(self._size, options.pop(self._size), 1)}"]
        del options["input_range"]
        if _arguments.flag("additive", options.pop("additive", False)):
            words.append("additive")
        for name, value in options.items():
            if value is not None:
                _arguments.number(name, value)
                words.append(f"{name}={value}")
        return ",".join(words)

    def _spec(self) -> DictionarySpec:
        if self.input_range is None:
            return DictionarySpec(self._text(), None, None)
        if not (isinstance(self.input_range, tuple | list) and len(self.input_range) == 2):
            raise ValueError(f"input_range is {self.input_range!r}; it must be a pair (low, high)")
        low, high = (_priors.values("input_range", end) for end in self.input_range)
        return DictionarySpec(self._text(), (low, high), None)


class Dictionary(BaseDictionary):
    """Any dictionary, from the text that the command line takes, such as "poly:1+spline:8@bmi".

    Parameters
    ----------
    text : `FAMILY:SIZE[,OPTION=VALUE…][@INPUT,…]`, or several of those joined by "+".
    input_range : `(low, high)`, for all the inputs or for each. By default it is that of the data.
    max_features : where an infinite dictionary stops. Those work only as the `dictionary` of a
        `CompositeRegressor`, since the fit decides how many features it needs.

    Attributes
    ----------
    ranges_ : for each input, the values that are scaled to 0 and to 1.
    kappa_ : the squares of the features add up to at most its square.

    Examples
    --------
    >>> Dictionary("poly:1+fourier:2").fit([[0], [1]]).get_feature_names_out(["t"]).tolist()
    ['P1(t)', 'sin1(t)', 'cos1(t)']
    """

    def __init__(
        self, text: str = "poly:2", *, input_range: InputRange = None, max_features: int | None = None
    ) -> None:
        self.text = text
        self.input_range = input_range
        self.max_features = max_features

    def _text(self) -> str:
        return str(self.text)

    def _spec(self) -> DictionarySpec:
        most = None if self.max_features is None else _arguments.count("max_features", self.max_features)
        return super()._spec()._replace(max_features=most)


class PolynomialDictionary(BaseDictionary):
    """Orthonormal Legendre polynomials, to a total `degree`, with up to `interactions` inputs in one.

    `decay` multiplies each by its degree to the power `-decay`. See also `Dictionary`.
    """

    _family, _size = "poly", "degree"

    def __init__(
        self,
        degree: int = 2,
        *,
        interactions: int | None = None,
        decay: float = 0.0,
        input_range: InputRange = None,
    ) -> None:
        self.degree = degree
        self.interactions = interactions
        self.decay = decay
        self.input_range = input_range


class FourierDictionary(BaseDictionary):
    """`size` sines and cosines of each input, whose period is its range.

    `decay` multiplies each by its frequency to the power `-decay`. See also `Dictionary`.
    """

    _family = "fourier"

    def __init__(self, size: int = 16, *, decay: float = 0.0, input_range: InputRange = None) -> None:
        self.size = size
        self.decay = decay
        self.input_range = input_range


class HaarDictionary(BaseDictionary):
    """`size` Haar wavelets of each input. `2**j - 1` of them resolve `2**j` cells.

    `decay` multiplies those of level `j` by `2**(-j * decay)`. See also `Dictionary`.
    """

    _family = "haar"

    def __init__(self, size: int = 15, *, decay: float = 0.0, input_range: InputRange = None) -> None:
        self.size = size
        self.decay = decay
        self.input_range = input_range


class SplineDictionary(BaseDictionary):
    """`size` B-splines of each input, on even knots. See also `Dictionary`."""

    _family = "spline"

    def __init__(self, size: int = 8, *, degree: int = 3, input_range: InputRange = None) -> None:
        self.size = size
        self.degree = degree
        self.input_range = input_range


class BumpDictionary(BaseDictionary):
    """`size` even Gaussian bumps of each input, of deviation `width` times its range.

    See also `Dictionary`.
    """

    _family = "bumps"

    def __init__(
        self, size: int = 8, *, width: float | None = None, input_range: InputRange = None
    ) -> None:
        self.size = size
        self.width = width
        self.input_range = input_range


class RandomFourierDictionary(BaseDictionary):
    """`size` random features of all the inputs, or with `additive` of each, for a Gaussian kernel.

    `width` is in units of the range. A `seed` gives the same features on any machine. See also
    `Dictionary`.
    """

    _family = "rff"

    def __init__(
        self,
        size: int = 100,
        *,
        width: float | None = None,
        seed: int = 0,
        additive: bool = False,
        input_range: InputRange = None,
    ) -> None:
        self.size = size
        self.width = width
        self.seed = seed
        self.additive = additive
        self.input_range = input_range


def spec(dictionary: object) -> DictionarySpec | None:
    """The `dictionary` parameter of an estimator."""
    if isinstance(dictionary, str):
        dictionary = Dictionary(dictionary)
    if isinstance(dictionary, BaseDictionary):
        return dictionary._spec()
    if dictionary is not None:
        raise ValueError(f"dictionary is {dictionary!r}; it must be one of proxfit's, or its text")
    return None
