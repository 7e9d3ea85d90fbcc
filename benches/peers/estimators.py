"""Times the Python estimators beside scikit-learn's of the same names, each with its own defaults."""

import timeit
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import everyday
import losses
import numpy as np

Call = Callable[[], object]

# How long the calls of one row are repeated for. Three turns may take four times as long.
SECONDS = 3


def calls() -> Iterator[tuple[str, Call, Call]]:
    """The name of each row, with proxfit's call and scikit-learn's."""
    from sklearn import datasets, linear_model
    from sklearn.feature_extraction.text import TfidfTransformer

    import proxfit

    def fits(name: str, x: Any, y: Any, peer: Any = (), **shared: Any) -> tuple[Call, Call]:
        own, other = (
            getattr(proxfit, name)(**shared),
            getattr(linear_model, name)(**shared, **dict(peer)),
        )
        return partial(own.fit, x, y), partial(other.fit, x, y)

    x, y = datasets.load_diabetes(return_X_y=True)
    yield "`Lasso().fit`, diabetes", *fits("Lasso", x, y)
    yield "`LassoCV().fit`, diabetes", *fits("LassoCV", x, y)

    rng = np.random.default_rng(1)
    for name, x in [
        ("indicators", everyday.indicators(rng, 20_000, everyday.LEVELS)),
        ("documents", everyday.documents(rng, 2000, 8000)),
        ("genotypes", everyday.genotypes(rng, 500, 3000)),
    ]:
        z = 2 * everyday.signal(rng, x, 50, among=1000)
        yield f"`LassoCV().fit`, {name}", *fits("LassoCV", x, losses.draw("gaussian", rng, z)[0])
        y = losses.draw("binomial", rng, z)[0]
        yield f"`LogisticRegressionCV().fit`, {name}", *fits("LogisticRegressionCV", x, y)
    for name in ["breast_cancer", "digits"]:
        x, y = getattr(datasets, f"load_{name}")(return_X_y=True)
        yield f"`LogisticRegressionCV().fit`, {name}", *fits("LogisticRegressionCV", x, y)

    rng = np.random.default_rng(0)
    x, y = everyday.topics(rng, rows=4000, words=80_000, length=30, count=2)
    liblinear = fits("LogisticRegressionCV", x, y, {"solver": "liblinear"}, l1_ratios=[1])
    yield "`LogisticRegressionCV(l1_ratios=[1]).fit`, messages", *liblinear
    yield "`LogisticRegressionCV().fit`, messages", *fits("LogisticRegressionCV", x, y)

    x, y = everyday.topics(rng, rows=10_000, words=50_000, length=100, count=20)
    x = TfidfTransformer().fit_transform(x)
    own, other = fits("LogisticRegression", x, y)
    yield "`LogisticRegression().fit`, articles", own, other
    models: list[Any] = [own(), other()]
    yield "`predict`, one article", partial(models[0].predict, x[:1]), partial(models[1].predict, x[:1])


def compare() -> None:
    """The two calls of a row take turns, and each gets its median."""
    print("| ms | proxfit | scikit-learn | lead |\n|---|--:|--:|--:|")
    for name, *pair in calls():
        times: list[list[float]] = []
        while np.sum(times) < SECONDS * (1 if len(times) >= 3 else 4):
            times.append([timeit.timeit(call, number=1) for call in pair])
        ours, theirs = 1e3 * np.median(times, axis=0)
        print(f"| {name} | {ours:.3g} | {theirs:.3g} | {theirs / ours:.1f}× |", flush=True)
