"""Models move between Python and the command line."""

import io
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import proxfit

# y = 10 + 2·dose + 3·[lima] − 4·[rome] + 5·[smokes], exactly.
CITIES = """city,dose,smokes,y
rome,1,TRUE,13
lima,2,false,17
bern,3,True,21
rome,4,FALSE,14
lima,1,true,20
bern,2,False,14
"""


@pytest.mark.parametrize(
    "model",
    [proxfit.LassoCV(standardize=True), proxfit.CompositeRegressor(dictionary="spline:5@bmi+poly:1")],
)
def test_from_python_to_the_command_line(diabetes, command, tmp_path, model):
    x, y = diabetes
    model.fit(x, y).save(tmp_path / "model.json")
    backwards = x[x.columns[::-1]].assign(other=1)
    backwards.to_csv(tmp_path / "new.csv", index=False)
    output = pd.read_csv(io.StringIO(command("predict model.json new.csv")))
    assert_allclose(output["progression"], model.predict(x), rtol=1e-12)
    loaded = proxfit.load(tmp_path / "model.json")
    assert np.array_equal(loaded.coef_, model.coef_)
    assert_allclose(loaded.predict(backwards), model.predict(x), rtol=1e-12)
    with pytest.raises(ValueError, match="needs the column 'bp'"):
        loaded.predict(x.drop(columns="bp"))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_from_the_command_line_to_python(command, tmp_path, frame):
    (tmp_path / "cities.csv").write_text(CITIES)

    def model(missing):
        command(f"fit cities.csv --target y --lambda 0 --missing {missing} -o model.json")
        return proxfit.load(str(tmp_path / "model.json"))

    new = frame(
        {"smokes": [True, False, False], "dose": [0.5, 1, None], "city": ["lima", "oslo", "bern"]}
    )
    assert_allclose(model("drop").predict(new), [19, np.nan, np.nan], atol=1e-6)
    assert_allclose(model("mean").predict(new), [19, 12 - 1 / 3, 10 + 13 / 3], atol=1e-6)
    with pytest.raises(ValueError, match="'city' is 'oslo' in row 1"):
        model("error").predict(new)
    assert_allclose(model("error").predict([["rome", 1, "true"]]), [13], atol=1e-6)


@pytest.mark.parametrize(
    ("trained", "flags", "new", "wanted"),
    [
        ("a,y\n1,2\n3,6\n", "--na-values=-999", {"A": [-999, 1]}, [4, 2]),
        ("a,y\n1,2\n3,6\n", "", {"a": ["NA", "1", None]}, [4, 2, 4]),
        ("g,y\nNone,1\nb,3\n", "", {"g": ["None", None, " b"], "other": 0}, [1, 2, 3]),
        ("g,y\n2,1\n3,3\n", "--categorical g", {"g": ["2.0", "002"]}, [1, 2]),
    ],
)
def test_both_read_a_table_alike(command, tmp_path, trained, flags, new, wanted):
    (tmp_path / "old.csv").write_text(trained)
    command(f"fit old.csv --target y --lambda 0 --missing mean -o model.json {flags}")
    frame = pd.DataFrame(new, dtype=object)
    frame.to_csv(tmp_path / "new.csv", index=False)
    assert_allclose(pd.read_csv(io.StringIO(command("predict model.json new.csv")))["y"], wanted)
    assert_allclose(proxfit.load(tmp_path / "model.json").predict(frame), wanted)


def test_booleans_and_numbered_columns(orthogonal, command, tmp_path):
    x, y = orthogonal
    frame = pd.DataFrame({"x1": x[:, 1], "x0": x[:, 0] > 0})
    proxfit.Lasso(0).fit(frame[["x0", "x1"]].to_numpy(float), y).save(tmp_path / "model.json")
    frame.to_csv(tmp_path / "new.csv", index=False)
    assert_allclose(pd.read_csv(io.StringIO(command("predict model.json new.csv")))["y"], y, atol=1e-9)
    assert_allclose(proxfit.load(tmp_path / "model.json").predict(frame), y, atol=1e-9)


def test_edited_coefficients_are_not_saved_under_the_old_certificate(orthogonal, tmp_path):
    model = proxfit.Lasso(0.5).fit(*orthogonal)
    model.coef_[1] = 0
    assert_allclose(model.predict([[2, 2]]), 10)
    with pytest.raises(ValueError, match="changed after the fit"):
        model.save(tmp_path / "model.json")


def test_a_path_keeps_every_fit(orthogonal, tmp_path):
    proxfit.composite_path(*orthogonal, lambdas=[1, 9]).save(tmp_path / "path.json")
    loaded = proxfit.load(tmp_path / "path.json")
    assert loaded.lam_.tolist() == [1, 9]
    assert_allclose(loaded.predict([[2, -2]]), [[13, 5]])


def test_file_errors(orthogonal, tmp_path):
    with pytest.raises(FileNotFoundError):
        proxfit.load(tmp_path / "none.json")
    with pytest.raises(OSError, match="none"):
        proxfit.Lasso().fit(*orthogonal).save(tmp_path / "none/model.json")
    (tmp_path / "other.json").write_text("[1]")
    with pytest.raises(ValueError, match="not a proxfit model file"):
        proxfit.load(tmp_path / "other.json")


def test_a_loaded_model_reads_a_frame_by_the_command_lines_rules(command, tmp_path):
    (tmp_path / "old.csv").write_text("café,a,y\nthé,0,1\neau,0,3\neau,1,5\n", encoding="utf-8")
    command("fit old.csv --target y --lambda 0 -o model.json")
    model = proxfit.load(tmp_path / "model.json")
    # Accents that are typed apart, and numbers of any Python type.
    names = pd.Index(["CAFE\u0301", "a", "\ud800"], dtype=object)
    rows = [["the\u0301", Fraction(1, 2), 0], ["eau", True, 0]]
    assert_allclose(model.predict(pd.DataFrame(rows, columns=names)), [2, 5])
    with pytest.raises(ValueError, match="'a' is 'few' in row 1, which is not a finite number"):
        model.predict([["eau", 1], ["eau", "few"]])
    with pytest.raises(ValueError, match="'café' is '' in row 0, which is missing"):
        model.predict([[None, 1]])
