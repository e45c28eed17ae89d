"""Random formulas on random frames, held against formulaic and against the fit itself."""

import pickle

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix
from numpy.testing import assert_allclose

import truncreg as tr

ROWS = 300
DTYPES = {
    "x": ["float64", "float32", "Float64", "Float32", "float32[pyarrow]"],
    "dose": ["float64", "float32", "Float32"],
    "age": ["int64", "int16", "uint8", "Int64", "int32[pyarrow]"],
    "k": ["int64", "int8", "Int32"],
    "g": [object, "string", "category"],
    "h": [object, "category"],
}
TERMS = {
    "x": [
        *("x", "center(x)", "scale(x)", "poly(x, 2)", "bs(x, df=4)", "np.exp(x)", "I(x ** 2)"),
        *("I(x - x.mean())", "x.clip(upper=x.quantile(0.8))", "I(x > np.median(x))"),
    ],
    "dose": ["dose", "I(dose > 0.1)", "I(dose <= 0.2)", "I(dose == 0.3)"],
    "age": ["age", "log(age)", "I(age / age.max())", "I(age // 10)", "np.minimum(age, 60)"],
    "k": ["k", "C(k)", "C(k, Sum)", "k.isin([1, 3])", "k.map(score)"],
    "g": ["g", "C(g, Treatment('b'))", "I(g == 'a')"],
    "h": ["h", "C(h)"],
}
score = pd.Series([0.0, 0.5, 4.0, 2.0])


def draw(seed):
    """Return a model, its right side, its frame, and the rows that it should use."""
    rng = np.random.default_rng(seed)
    columns = {
        "x": rng.normal(size=ROWS),
        "dose": rng.integers(1, 4, ROWS) / 10,
        "age": rng.integers(20, 80, ROWS),
        "k": rng.integers(1, 4, ROWS),
        "g": rng.choice([*"abc"], ROWS),
        "h": rng.choice([*"uv"], ROWS),
    }
    dtypes = {name: options[rng.integers(len(options))] for name, options in DTYPES.items()}
    frame = pd.DataFrame(columns, rng.permutation(ROWS)).astype(dtypes)
    used = rng.choice(list(TERMS), 3, replace=False).tolist()
    frame["time"] = np.where(rng.random(ROWS) < 0.05, np.nan, rng.exponential(size=ROWS))
    frame[used[0]] = frame[used[0]].mask(rng.random(ROWS) < 0.05)
    shape = rng.choice(["{} + {} + {}", "{} * {} + {}", "{}:{} + {}", "{} + {} / {}"])
    terms = shape.format(*(rng.choice(TERMS[name]) for name in used))
    subset = rng.random(ROWS) < 0.9
    with pytest.warns(tr.TruncationWarning, match="'time' is missing"):
        model = tr.CoxPH.from_formula(f"Surv(time) ~ {terms}", frame, subset=subset)
    return model, terms, frame[subset].dropna()


def as_numpy(column):
    """Formulaic does not encode every nullable dtype."""
    if column.dtype == "string":
        return column.astype(object)
    if column.dtype.kind in "iu":  # NumPy would take the log of small integers in half precision
        return column.astype("int64")
    return column.astype(getattr(column.dtype, "numpy_dtype", column.dtype))


@pytest.mark.parametrize("seed", range(60))
def test_design_equals_formulaics(seed):
    model, terms, rows = draw(seed)
    rows = pd.DataFrame({name: as_numpy(column) for name, column in rows.items()})
    expected = model_matrix(terms, rows, context={"score": score}).drop(columns="Intercept")
    assert model.exog_names == list(expected.columns)
    # Formulaic multiplies two single-precision factors without widening them.
    assert_allclose(model.exog, expected.to_numpy(float), rtol=2e-7, atol=1e-12)


@pytest.mark.parametrize("seed", range(100, 160))
@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
def test_any_rows_are_predicted_as_they_were_fitted(seed):
    model, _, rows = draw(seed)
    result, rng = model.fit(), np.random.default_rng(seed)
    for each in (result, pickle.loads(pickle.dumps(result))):
        for size in (1, 2, 40):
            some = rows.sample(size, random_state=rng)
            assert_allclose(each.predict(some), result.predict()[some.index], atol=1e-12)
