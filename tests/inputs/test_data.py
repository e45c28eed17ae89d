import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import truncreg as tr


def test_missing_rows_go_before_transforms_learn(fit, same, data):
    gaps = data.assign(x=data.x.mask(data.age > 70), g=data.g.mask(data.index == 101, " "))
    complete = data[(data.age <= 70) & (data.index != 101)]
    terms = "center(x) + scale(age) + g"
    result = fit(terms, gaps)
    same(result, fit(terms, complete))
    assert_allclose(result.model.exog[:, 0], complete.x - complete.x.mean())
    assert re.search(rf"missing:?\s+{len(data) - len(complete)}\b", str(result.summary()))


def test_missing_raise_names_the_rows(fit, data):
    data.loc[[103, 105], "x"] = np.nan
    with pytest.raises(tr.DataError, match=r"'x' is missing in 2 rows \(index 103, 105\)"):
        fit("x", data, missing="raise")
    assert fit("age", data, missing="raise").nobs == 120


def test_missing_bound_warns(fit, same, data):
    data.loc[103, "left"] = np.nan
    with pytest.warns(tr.TruncationWarning, match=r"'left' is missing.*103.*-np.inf"):
        same(fit("x", data), fit("x", data.drop(103)))
    assert fit("Surv(time, left.fillna(-np.inf)) ~ x", data).nobs == 120


def test_empty_line_is_not_a_missing_bound(fit, same, data):
    same(fit("x + g", data.reindex([*data.index, 999])), fit("x + g", data))


def test_clean_numeric_text_is_read_as_numbers(fit, same, data):
    text = data.assign(
        time=data.time.map(" {!r}".format),
        age=data.age.astype("string"),
        x=data.x.map(repr).str.replace("-", "\u2212"),
    )
    same(fit("x + log(age)", text), fit("x + log(age)", data))
    assert list(fit("C(k)", data.astype({"k": str})).params.index) == ["C(k)[T.2]", "C(k)[T.3]"]


@pytest.mark.parametrize("column", ["time", "age"])
@pytest.mark.parametrize(
    ("cell", "remedy"), [("12,5", "decimal=','"), (".", "na_values"), ("<5", "na_values")]
)
def test_dirty_cell_is_named(fit, data, column, cell, remedy):
    data[column] = data[column].astype(str).mask(data.index == 104, cell)
    message = re.escape(
        f"{column!r} holds text that is not a number in 1 row (index 104): {cell!r}"
    )
    with pytest.raises(tr.DataError, match=f"{message}.*{remedy}"):
        fit("age", data)


@pytest.mark.parametrize("pattern", ["{},5", "{} years", "19{}-01-31"])
def test_text_with_many_values_never_becomes_dummies(fit, data, pattern):
    with pytest.raises(tr.DataError, match=r"'age' holds text.*write C\(age\)"):
        fit("age", data.assign(age=data.age.map(pattern.format)))


@pytest.mark.parametrize("twin", ["\xc9", " \xe9", "\xe9.", "e\u0301", "\xe9\u200b"])
@pytest.mark.parametrize("terms", ["g", "x + strata(g)"])
def test_lookalike_levels_warn(fit, data, twin, terms):
    data["g"] = data.g.replace({"a": "\xe9", "b": twin})
    with pytest.warns(tr.TruncationWarning, match=f"'g' has levels.*{re.escape(repr(twin))}"):
        fit(terms, data)


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
        lambda d: d.astype(object),
        lambda d: d.astype({"g": "string"}),
        lambda d: d.astype({"g": "category", "status": "category", "time": "category"}),
        lambda d: d.astype({"age": np.uint8, "status": "boolean"}),
        lambda d: d.to_dict("list"),
        lambda d: d.set_axis([0, 1] * 60),
        lambda d: d.set_index(["family", "w"]),
        lambda d: pytest.importorskip("polars").from_pandas(d),
    ],
)
def test_containers_and_dtypes(fit, same, data, convert):
    data.loc[103, "x"] = data.loc[107, "g"] = np.nan
    terms = "x + g + I(age * age) + strata(k)"
    result, expected = fit(terms, convert(data)), fit(terms, data.dropna())
    same(result, expected)
    assert list(result.params.index) == list(expected.params.index)
    assert_allclose(result.predict(convert(data)), expected.predict(data))


def test_polars_categorical_is_sorted_and_enum_is_not(fit, data):
    pl = pytest.importorskip("polars")
    frame = pl.from_pandas(data.sort_values("g", ascending=False))
    assert list(fit("g", frame.cast({"g": pl.Categorical})).params.index) == ["g[T.b]", "g[T.c]"]
    assert list(fit("g", frame.cast({"g": pl.Enum([*"cba"])})).params.index) == ["g[T.b]", "g[T.a]"]


@pytest.mark.parametrize("arrow", [True, False])
def test_polars_keeps_enums_and_long_identifiers(fit, same, data, monkeypatch, arrow):
    pl = pytest.importorskip("polars")
    ids = [None, *(20240000000000000 + data.family[1:]).tolist()]
    frame = pl.from_pandas(data).cast({"g": pl.Enum([*"cba"])}).with_columns(id=pl.Series(ids))

    def unavailable(*args, **options):
        raise ModuleNotFoundError("pyarrow")

    if not arrow:
        monkeypatch.setattr(pl.DataFrame, "to_pandas", unavailable)
    result = fit("g + cluster(id)", frame)
    assert list(result.params.index) == ["g[T.b]", "g[T.a]"]
    same(result, fit("C(g, levels=['c', 'b', 'a']) + cluster(family)", data[1:]))


@pytest.mark.parametrize("dtype", ["Int64", "int64[pyarrow]", object])
def test_long_identifiers_survive_a_null(fit, same, data, dtype):
    data["id"] = pd.array([None, *(20240000000000000 + data.family[1:]).tolist()], dtype)
    same(fit("x + cluster(id)", data), fit("x + cluster(family)", data[1:]))
    data.loc[100, "family"] = -1
    same(fit("x + cluster(id.fillna(0))", data), fit("x + cluster(family)", data))


def test_identifiers_that_floats_have_merged_warn(fit, data):
    with pytest.warns(tr.TruncationWarning, match="'id' holds numbers too long for float64"):
        fit("x + cluster(id)", data.assign(id=2e16 + 2 * data.family))


def test_polars_series_and_lazy_frames(fit, same, data):
    pl = pytest.importorskip("polars")
    frame = pl.from_pandas(data)
    response = tr.Surv(frame["time"], frame["left"], event=frame["status"])
    result = tr.CoxPH(response, frame["x"], strata=frame["g"]).fit()
    same(result, fit("x + strata(g)", data))
    assert list(result.params.index) == ["x"]
    assert_allclose(result.predict(pl.Series([2.0])), 2 * result.params)
    with pytest.raises(tr.DataError, match=r"lazy frame.*collect\(\)"):
        fit("x", frame.lazy())


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_bytes_are_text(fit, same, data, dtype, encoding):
    data["g"] = data.g.replace({"c": "\xe9"}).mask(data.index < 110, "")
    raw = data.assign(g=data.g.str.encode(encoding).astype(dtype))
    assert list(fit("g", raw).params.index) == ["g[T.b]", "g[T.\xe9]"]
    same(fit("g", raw), fit("g", data[10:]))
    for term in ("I(g == 'a')", "I(g == b'a')", "g.isin([b'a'])", "I(g.str.decode('l1') == 'a')"):
        same(fit(term, raw), fit("I(g == 'a')", data))


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]"])
def test_single_precision_is_compared_as_the_caller_would(fit, data, dtype):
    data["dose"] = (data.k / 10).astype(dtype)
    assert_array_equal(fit("I(dose > 0.1)", data).model.exog[:, 0], data.k > 1)


def test_data_are_neither_changed_nor_shared(fit, data):
    data.loc[103, "w"] = 0
    before = data.copy()
    result = fit("center(x) + g + offset(age / 50)", data, freq_weights="w")
    pd.testing.assert_frame_equal(data, before)
    result = fit("x", data)
    data.loc[100, ["x", "time"]] = 99.0
    assert_array_equal(result.model.exog[:, 0], before.x)
    assert_array_equal(result.model.endog, before.time)


@pytest.mark.parametrize("name", ["T", "C", "I", "Q", "log", "age.at.entry", "âge", "`my age`"])
def test_awkward_column_names(fit, same, data, name):
    renamed = data.rename(columns={"age": name.strip("`")})
    terms = "{0} + log({0}) + I({0} > 50) + C(g) + Q('x')"
    same(fit(terms.format(name), renamed), fit(terms.format("age"), data))
    renamed = data.rename(columns={"time": name.strip("`")})
    same(fit(f"Surv({name}, left, event=status) ~ x", renamed), fit("x", data))


@pytest.mark.parametrize(
    ("terms", "change", "message"),
    [
        ("x + age", {"age": 3}, "'age' is constant"),
        ("x + k + age", {"age": lambda d: 2 * d.x + 1}, "'x', 'age' are collinear"),
        ("x + k + strata(k)", {}, "'k' are collinear.*within each stratum"),
        ("x + g", {"g": "a"}, "'g' has the one level 'a'"),
        ("x", {"x": lambda d: d.x.mask(d.index == 104, np.inf)}, "'x' is infinite.*index 104"),
        ("log(k - 1)", {}, r"'log\(k - 1\)' is infinite"),
        ("x + offset(log(k - 1))", {}, r"'log\(k - 1\)' is infinite"),
        ("x", {"x": lambda d: d.x + 1j}, "'x' must hold one real number"),
        ("g", {"g": [[1]] * 120}, "'g' must hold one real number"),
        ("x", {"status": 0}, "'status' marks no event"),
        ("x", {"x": np.nan}, "'x' is missing.*every row"),
        ("x + cluster(k)", {"k": 1}, "one cluster"),
    ],
)
def test_degenerate_columns(fit, data, terms, change, message):
    with pytest.raises(tr.DataError, match=message):
        fit(terms, data.assign(**change))


def test_no_rows(fit, data):
    with pytest.raises(tr.DataError, match="No rows"):
        fit("x", data.iloc[:0])


@pytest.mark.parametrize(("shift", "scale"), [(1e6, 1), (0, 1e6), (0, 1e-6)])
def test_shifted_or_scaled_covariate(fit, data, shift, scale):
    moved = data.assign(x=data.x * scale + shift)
    result, expected = fit("x + age", moved), fit("x + age", data)
    assert_allclose(result.params * [scale, 1], expected.params, rtol=1e-7)
    assert_allclose(result.bse * [scale, 1], expected.bse, rtol=1e-7)
    curves = result.predict_survival(moved[:2], [1]), expected.predict_survival(data[:2], [1])
    assert_allclose(*curves, rtol=1e-7)


def test_identifier_as_a_factor_is_refused(fit):
    rows = {"time": np.arange(50_000), "id": np.arange(50_000)}
    with pytest.raises(tr.DataError, match=r"49,999 columns.*'C\(id\)'.*cluster\(\)"):
        fit("Surv(time) ~ C(id)", rows)


def test_names_and_levels_are_escaped(fit, data):
    summary = fit("g", data.assign(g=data.g.replace({"b": "b<script>", "c": "c_50%"}))).summary()
    assert "b&lt;script&gt;" in summary.as_html()
    assert r"c\_50\%" in summary.as_latex()


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("time;x\n1;2\n", "sep="),
        ("Report,\ntime,x\n1,2\n", "skiprows="),
        ("time ,x\n1,2\n", "str.strip"),
        ("TIME,x\n1,2\n", "Did you mean 'TIME'"),
    ],
)
def test_misread_header_gets_a_remedy(fit, text, remedy):
    with pytest.raises(tr.DataError, match=f"no column 'time'.*{remedy}"):
        fit("Surv(time) ~ x", pd.read_csv(io.StringIO(text)))


def test_repeated_column_name(fit, data):
    with pytest.raises(tr.DataError, match="Several columns are named 'x'"):
        fit("x", data.rename(columns={"age": "x"}))


@pytest.mark.parametrize("ordered", [True, False])
def test_arrow_categorical_keeps_its_order(fit, data, ordered):
    pa = pytest.importorskip("pyarrow")
    data["g"] = pd.Categorical(data.g, ["c", "b", "a"], ordered=ordered)
    table = pa.Table.from_pandas(data)
    for rows in table, table.to_pandas(types_mapper=pd.ArrowDtype):
        result = fit("g", rows)
        assert list(result.params.index) == ["g[T.b]", "g[T.a]"]
        assert result.resid_martingale.index.tolist() == data.index.tolist()


def test_only_the_columns_in_use_are_converted(fit, same, data, monkeypatch):
    pl = pytest.importorskip("polars")
    from truncreg.inputs import frames

    rows = pl.from_pandas(data).with_columns(id=pl.col("family").cast(pl.Int128))
    asked, convert = set(), frames._converted
    monkeypatch.setattr(frames, "_converted", lambda c: asked.add(c.name) or convert(c))
    result = fit("x + x:after(1)", rows)
    result.predict_survival(rows.head(2), [1])
    assert asked == {"time", "left", "status", "x"}
    same(fit("x + cluster(id)", rows), fit("x + cluster(family)", data))
