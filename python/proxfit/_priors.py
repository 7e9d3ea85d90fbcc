"""Priors that are numbers, arrays or mappings, as the library's penalty."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ._arguments import flag, numbers
from ._records import Features, Floats, GroupSpec, PerFeature, Prior, Threshold


class Part(NamedTuple):
    """One setting of the penalty: its value for all features or for each, and the exceptions."""

    values: float | Floats
    named: dict[str, float]

    def map(self, function: Callable[[Any], Any]) -> "Part":
        return Part(function(self.values), {name: function(own) for name, own in self.named.items()})

    def of_inputs(self, features: Features) -> "Part":
        """A column of text passes its value on to each indicator that has none of its own."""
        if features.of_columns is None:
            return self
        is_array = isinstance(self.values, np.ndarray)
        named = {own: value for name, value in self.named.items() for own in features.named(name)}
        named |= {name: value for name, value in self.named.items() if name not in features.of_columns}
        return Part(np.array(features.spread(self.values)) if is_array else self.values, named)

    def times(self, factor: float) -> "Part":
        return self.map(lambda value: factor * value)


def _mapping(setting: str, given: Any) -> Mapping[str, Any] | None:
    """A pandas object whose index is names is a mapping too, so that its order does not matter."""
    if hasattr(given, "iloc") and any(isinstance(name, str) for name in given.index):
        if given.index.has_duplicates:
            raise ValueError(f"{setting} names {given.index[given.index.duplicated()][0]!r} twice")
        given = dict(zip(given.index, given.to_numpy(), strict=True))
    elif hasattr(given, "iloc") and not given.index.is_monotonic_increasing:
        raise ValueError(
            f"the index of {setting} is neither names nor in order; sort it, or give an array"
        )
    if not isinstance(given, Mapping):
        return None
    for name in given:
        if not isinstance(name, str):
            raise ValueError(
                f"{setting} has the key {name!r}; its keys must be names of features, which are "
                "'x0', 'x1' and so on unless the columns are named with text"
            )
    return given


def filled(setting: str, given: Any, default: float) -> Floats:
    """None stands for the default, also in a list."""
    if isinstance(given, list | tuple):
        given = [default if value is None else value for value in given]
    return numbers(setting, default if given is None else given)


def values(setting: str, given: Any, default: float = math.nan) -> float | Floats:
    """A number or a flat array of them."""
    array = filled(setting, given, default)
    if array.ndim > 1:
        raise ValueError(f"{setting} has the shape {array.shape}; it must be a number or a flat list")
    return array if array.ndim else float(array)


def _part(setting: str, given: PerFeature, default: float) -> Part:
    mapping = _mapping(setting, given)
    if mapping is None:
        return Part(values(setting, given, default), {})
    named = {}
    for name, value in mapping.items():
        own = values(f"{setting}[{name!r}]", value, default)
        if not isinstance(own, float):
            raise ValueError(f"{setting}[{name!r}] is {value!r}; it must be one number")
        named[name] = own
    return Part(default, named)


def _ends(threshold: Threshold, l1: PerFeature, weight: float) -> tuple[Part, Part]:
    """`weight` is the default of `l1`."""
    high = _part("l1", l1, weight)
    low = high.times(-1)
    if threshold is None:
        return low, high
    if (mapping := _mapping("threshold", threshold)) is not None:
        for name, ends in mapping.items():
            own = numbers(f"threshold[{name!r}]", ends)
            if own.shape != (2,):
                raise ValueError(f"threshold[{name!r}] is {ends!r}; it must be a pair (low, high)")
            low.named[name], high.named[name] = own.tolist()
        return low, high

    def end(given: PerFeature, usual: Part, default: float) -> Part:
        own = _part("threshold", given, default)
        is_partial = given is None or _mapping("threshold", given) is not None
        return Part(usual.values, usual.named | own.named) if is_partial else own

    first, second = pair(threshold)
    return end(first, low, -weight), end(second, high, weight)


def pair(threshold: Any) -> tuple[Any, Any]:
    """The low ends and the high ends, from a tuple of the two or from an array of intervals."""
    if isinstance(threshold, tuple) and len(threshold) == 2:
        return threshold
    intervals = numbers("threshold", threshold)
    if intervals.shape[-1:] != (2,):
        raise ValueError(
            f"threshold has the shape {intervals.shape}; it must be a tuple (low, high), or have "
            "such a pair for each feature"
        )
    return intervals[..., 0], intervals[..., 1]


def _prior(parts: list[Part], names: list[str] | None, has_dictionary: bool = False) -> Prior:
    """A feature that one part names takes the other parts from its place in their arrays."""
    exceptions = dict.fromkeys(name for part in parts for name in part.named)
    lengths = [len(part.values) for part in parts if isinstance(part.values, np.ndarray)]
    places = {}
    if exceptions and lengths:
        if has_dictionary:
            raise ValueError("with a dictionary, give the priors as arrays or as mappings, not both")
        order = names or [f"x{k}" for k in range(min(lengths))]
        places = {name: k for k, name in enumerate(order[: min(lengths)])}

    def value(part: Part, name: str) -> float:
        if name in part.named:
            return part.named[name]
        if isinstance(part.values, np.ndarray):
            # The library reports an unknown name or a wrong length before it reads the value.
            return float(part.values[places[name]]) if name in places else math.nan
        return part.values

    def record(each: list[float | Floats], named: dict[str, Prior]) -> Prior:
        return Prior._make([*each, named, None])

    named = {name: record([value(part, name) for part in parts], {}) for name in exceptions}
    return record([part.values for part in parts], named)


def composite(
    l1: PerFeature,
    threshold: Threshold,
    eta: PerFeature,
    power: PerFeature,
    lower: PerFeature,
    upper: PerFeature,
    features: Features,
    has_dictionary: bool,
    groups: GroupSpec | None,
) -> Prior:
    bounds = [_part("lower", lower, -math.inf), _part("upper", upper, math.inf)]
    rest = [
        *_ends(threshold, l1, float(groups is None)),
        _part("eta", eta, 0.0),
        _part("power", power, 2.0),
    ]
    parts = [part if has_dictionary else part.of_inputs(features) for part in bounds + rest]
    prior = _prior(parts, features.names, has_dictionary)
    return prior._replace(
        groups=groups and _with_free(groups, prior, parts[2], parts[3], features.names)
    )


def _with_free(
    groups: GroupSpec, prior: Prior, low: Part, high: Part, names: list[str] | None
) -> GroupSpec:
    """A feature with its own threshold of 0 is in no norm. A 0 for all is the group lasso."""
    named = {name: prior.named[name] for name in low.named if name in high.named}
    free = [name for name, own in named.items() if own.low == own.high == 0]
    if np.ndim(low.values) and np.ndim(high.values) and np.shape(low.values) != np.shape(high.values):
        return groups
    is_zero = np.atleast_1d((low.values == 0) & (high.values == 0))
    places = [] if is_zero.all() else np.flatnonzero(is_zero).tolist()
    name_of = dict(enumerate(names or ()))
    places = [k for k in places if name_of.get(k, f"x{k}") not in named]
    return groups._replace(free=free, free_places=places)


def elastic_net(
    l1_ratio: float,
    penalty_weights: PerFeature,
    positive: object,
    lower: PerFeature,
    upper: PerFeature,
    features: Features,
    is_joint: bool = False,
) -> Prior:
    """`weight·(l1_ratio·|μ| + (1 − l1_ratio)·μ²/2)`, where `|μ|` is a norm for joint targets."""
    weights = _part("penalty_weights", penalty_weights, 1.0).of_inputs(features)
    each = np.append(weights.values, list(weights.named.values()))
    if (wrong := each[~((each >= 0) & (each < math.inf))]).size:
        raise ValueError(f"penalty_weights has {wrong[0]}; each must be finite and at least 0")
    least = _part("lower", lower, -math.inf)
    if flag("positive", positive):
        least = least.map(lambda bound: np.maximum(bound, 0.0))
    l1 = 0.0 if is_joint else l1_ratio
    shares = [weights.times(share) for share in (-l1, l1, (1 - l1_ratio) / 2)]
    bounds = [bound.of_inputs(features) for bound in (least, _part("upper", upper, math.inf))]
    prior = _prior([*bounds, *shares, Part(2.0, {})], features.names)
    if not is_joint:
        return prior
    groups = GroupSpec(feature_weights=list(weights.named.items()), scale=l1_ratio, joint=True)
    if not isinstance(weights.values, np.ndarray):
        return prior._replace(groups=groups._replace(default_weight=weights.values))
    labels = list(map(str, range(len(weights.values))))
    own = list(zip(labels, weights.values.tolist(), strict=True))
    return prior._replace(groups=groups._replace(of_features=list(labels), weights=own))
