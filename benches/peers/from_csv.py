"""What a user of pandas and scikit-learn runs on a table: `from_csv.py fit|path|cv FILE`."""

import sys

import pandas
from sklearn.linear_model import Lasso, LassoCV, lasso_path

task, file = sys.argv[1:]
x = pandas.read_csv(file, engine="pyarrow")
y = x.pop("y")
if task == "fit":
    Lasso(alpha=0.01, precompute=True).fit(x, y)
elif task == "path":
    lasso_path(x - x.mean(), y - y.mean(), eps=1e-4)
else:
    LassoCV(eps=1e-4, cv=10).fit(x, y)
