import numpy as np
import pytest
from numpy.testing import assert_allclose

import truncreg as tr


@pytest.fixture
def response(data):
    return tr.Surv(data.time, data.left, event=data.status)


@pytest.mark.parametrize(
    ("convert", "names"),
    [
        (lambda d: d, ["x", "age"]),
        (lambda d: d.convert_dtypes(), ["x", "age"]),
        (lambda d: d.to_dict("list"), ["x", "age"]),
        (lambda d: d.to_numpy(), ["x1", "x2"]),
        (lambda d: d.to_numpy().tolist(), ["x1", "x2"]),
        (lambda d: np.ma.masked_equal(d.fillna(-99).to_numpy(), -99), ["x1", "x2"]),
    ],
)
def test_matrix_equals_formula(fit, same, data, response, convert, names):
    data.loc[104, "x"] = np.nan
    exog = convert(data[["x", "age"]])
    result, expected = tr.CoxPH(response, exog).fit(), fit("x + age", data)
    same(result, expected)
    assert list(result.params.index) == names
    assert_allclose(result.predict(exog), expected.predict(data))


def test_one_column(fit, same, data, response):
    for exog in (data.x, data.x.to_numpy(), data.x.tolist()):
        result = tr.CoxPH(response, exog).fit()
        same(result, fit("x", data))
        assert_allclose(result.predict(exog), data.x * result.params.iloc[0])


@pytest.mark.parametrize("convert", [lambda c: c, np.asarray, list])
def test_options_equal_special_terms(fit, same, data, response, convert):
    data.loc[104, "g"], data.loc[107, "w"] = np.nan, 0
    options = {"strata": data.g, "groups": data.family, "offset": data.k, "freq_weights": data.w}
    result = tr.CoxPH(response, data[["x"]], **{k: convert(v) for k, v in options.items()}).fit()
    expected = fit("x + strata(g) + cluster(family) + offset(k)", data, freq_weights="w")
    same(result, expected)
    new = data[:3]
    curves = result.predict_survival(new[["x"]], [1], strata=new.g, offset=new.k)
    assert_allclose(curves, expected.predict_survival(new, [1]))


def test_new_frame_is_matched_by_name(data, response):
    result = tr.CoxPH(response, data[["x", "age"]]).fit()
    assert_allclose(result.predict(data[["age", "g", "x"]]), result.predict())


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda y, d: tr.CoxPH(d.time, d.x), "endog must be a Surv"),
        (lambda y, d: tr.CoxPH(y, d.x[1:]), "119 values for 120 rows"),
        (lambda y, d: tr.CoxPH(y, d.x[::-1]), "index of 'exog' differs"),
        (lambda y, d: tr.CoxPH(y, d.x, strata=d.g[::-1]), "index of 'strata=' differs"),
        (lambda y, d: tr.CoxPH(y, d.x, strata=d[["g"]][::-1]), "index of 'strata=' differs"),
        (lambda y, d: tr.Surv([5, 6], [[1, 2], [3]]), "'left' must hold one real number"),
        (lambda y, d: tr.Surv(d.time, d.left[::-1]), "index of 'left' differs"),
        (lambda y, d: tr.CoxPH(y, d[["x", "g"]]), "'g' is a factor"),
        (lambda y, d: tr.CoxPH(y, d[["x"]].assign(const=1)), "'const' is constant"),
        (lambda y, d: tr.CoxPH(y, np.ones((120, 2, 2))), "one or two dimensions"),
        (lambda y, d: tr.CoxPH(y, [[1, 2], [3]]), "same length"),
        (lambda y, d: tr.CoxPH(y, np.ones((120, 2001))), "2,001 columns"),
        (lambda y, d: tr.CoxPH(y, d.x.mask(d.index == 104), missing="raise"), "index 104"),
        (lambda y, d: tr.CoxPH(y, d.x).fit().predict([[1, 2]]), "need 1 columns"),
        (lambda y, d: tr.CoxPH(y, d.x).fit().predict(["high"]), "table of numbers"),
        (lambda y, d: tr.CoxPH(y, d.x).fit().predict([np.inf]), "'x' is infinite"),
    ],
)
def test_bad_arrays(data, response, build, message):
    with pytest.raises(tr.DataError, match=message):
        build(response, data)
