import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import truncreg as tr
from tests import reference
from tests.dense_cells import Cells, jackknife
from tests.samples import truncated

pytestmark = pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
FORMULA = "Surv(time, left, right, event) ~ x + b"
NEW = {"x": [0.3], "b": [1]}


def weighted(seed, n, kind, grid=None):
    data = truncated(seed, n, kind, grid)
    return data.assign(s=np.random.default_rng(seed).uniform(0.3, 3, n))


@pytest.mark.parametrize(
    ("model", "kind", "terms", "options"),
    [
        (tr.CoxPH, "left", "", {"ties": "grouped"}),
        (tr.CoxEM, "double", "", {"ties": "grouped"}),
        (tr.CoxEM, "right", "", {"ties": "breslow"}),
        (tr.CoxIPW, "double", "", {"ties": "grouped"}),
        (tr.CoxIPW, "right", " + x:after(0.6)", {"ties": "grouped", "selection": "nelson-aalen"}),
        (tr.CoxIPW, "double", " + x:after(0.6)", {"ties": "breslow", "weighting": "unstabilized"}),
        (tr.CoxIPW, "double", "", {"ties": "grouped", "tail_mass": 0.02}),
    ],
)
def test_the_sandwich_is_the_jackknife_of_fit_and_curve(model, kind, terms, options):
    data = weighted(1, 45, kind, 0.3)

    def fit(rows, **settings):
        return model.from_formula(FORMULA + terms, rows, weights="s", **options).fit(**settings)

    def statistic(rows):
        result = fit(rows, cov_type="none", tol=1e-11)
        return np.append(result.params, result.predict_survival(NEW, [0.5, 1]))

    result, influence = fit(data), jackknife(statistic, data)
    errors = np.append(result.bse, result.get_prediction(NEW, [0.5, 1]).se)
    assert_allclose(errors, np.linalg.norm(influence, axis=0), rtol=1e-5)
    assert_allclose(result.resid_dfbeta, influence[:, :-2], atol=1e-6)


def test_tied_right_bounds_under_weights():
    data = weighted(2, 45, "right", 0.3)

    def fit(rows):
        return tr.CoxIPW.from_formula(FORMULA, rows, weights="s", ties="breslow").fit(tol=1e-11)

    assert_allclose(fit(data).resid_dfbeta, jackknife(lambda d: fit(d).params, data), atol=1e-6)
    equal = tr.CoxIPW.from_formula(FORMULA, data, ties="breslow").fit()
    assert_allclose(fit(data.assign(s=0.1)).params, equal.params)


def test_against_the_dense_weighted_likelihood():
    data = weighted(3, 100, "double", 0.3)
    best = Cells(data, lambda t: data[["x", "b"]]).fit(data.s.to_numpy())[0]
    result = tr.CoxEM.from_formula(FORMULA, data, weights="s", ties="grouped").fit()
    assert_allclose(result.params, best[:2], atol=1e-7)


@given(
    st.integers(0, 10**6),
    st.sampled_from([tr.CoxPH, tr.CoxEM, tr.CoxIPW]),
    st.sampled_from([1e-9, 7.0, 1e12]),
)
def test_scale_zeros_and_counts(seed, model, factor):
    data = weighted(seed, 100, "left" if model is tr.CoxPH else "double", 0.05)
    data.loc[::9, "s"] = 0
    counted = model.from_formula(FORMULA, data, weights="s", freq_weights="w").fit()
    rows = data.loc[data.index.repeat(data.w)].query("s > 0")
    written = model.from_formula(FORMULA, rows, weights=factor * rows.s.to_numpy()).fit()
    assert counted.nobs == written.nobs
    assert_allclose([counted.params, counted.bse], [written.params, written.bse], atol=1e-6)
    tests = [fit.proportional_hazards_test().statistic for fit in (counted, written)]
    assert_allclose(*tests, rtol=1e-5, atol=1e-7)


def test_what_weights_change_in_a_result():
    data = weighted(4, 300, "left")
    model = tr.CoxPH(tr.Surv(data.time, data.left, event=data.event), data[["x"]], weights=data.s)
    result = pickle.loads(pickle.dumps(model.fit()))
    assert result.cov_type == "sandwich" and not hasattr(result, "aic")
    assert f"{data.s.sum() ** 2 / (data.s**2).sum():.1f}" in str(result.summary())
    assert_allclose(model.fit(cov_type="bootstrap", n_boot=300, rng=0).bse, result.bse, rtol=0.12)
    with pytest.raises(tr.EstimationError, match="wald_test"):
        result.compare_lr_test(result)
    with pytest.raises(ValueError, match="wrong under weights"):
        model.fit(cov_type="nonrobust")


def test_a_standardised_curve_is_of_the_weighted_population():
    data = weighted(5, 200, "left").assign(s=lambda d: d.w)
    curves = [
        tr.CoxPH.from_formula(FORMULA, data, ties="breslow", **{option: "s"})
        .fit()
        .standardized_survival("b", [0, 1], [0.8], n_boot=2, rng=0)
        for option in ("weights", "freq_weights")
    ]
    assert_allclose(curves[0].survival, curves[1].survival)


def test_refusals():
    data = weighted(6, 50, "left")
    for bad in -1, np.inf:
        with pytest.raises(tr.DataError, match=r"not negative.*index 3"):
            tr.CoxPH.from_formula(FORMULA, data, weights=data.s.mask(data.index == 3, bad))
    with pytest.raises(tr.DataError, match="as weights="):
        tr.CoxPH.from_formula(FORMULA, data, freq_weights="s")
    for model in tr.AdditiveHazards, tr.TransformationCox:
        with pytest.raises(tr.DataError, match="takes no sampling weights"):
            model.from_formula(FORMULA, data, weights="s")


@pytest.mark.parametrize("model", [tr.CoxPH, tr.AdditiveHazards])
def test_each_row_from_its_own_start(model):
    data = truncated(7, 200, "left")
    result = model.from_formula(FORMULA, data).fit()
    new = pd.DataFrame({"x": [0.3, -1, 0, 1], "b": 1, "age": [0.5, 0.2, np.nan, 0.5]}, [*"abcd"])
    options = {} if model is tr.CoxPH else {"n_boot": 5, "rng": 0}

    def tables(rows, since):
        found = result.get_prediction(rows, [0.4, 0.9], since, **options)
        parts = found.summary_frame(), found.quantile(), found.restricted_mean(1.2)
        return [part.set_index("row") for part in parts]

    together = tables(new, "age")
    for label in "abd":
        for whole, alone in zip(together, tables(new.loc[[label]], new.age[label]), strict=True):
            assert_allclose(whole.loc[[label]], alone, rtol=1e-3 if options else 1e-9)
    assert result.predict_survival(new, [0.9], new.age.to_numpy())["c"].isna().all()


def test_against_r():
    table = pd.read_csv(reference.HERE / "weights.csv", index_col="name")["values"]
    data = reference.channing().assign(w=lambda d: 1 + d.index % 5 / 3)
    cox = tr.CoxPH.from_formula(f"{reference.R_RESPONSE} ~ sex + x", data, weights="w").fit()
    alone = tr.NPMLE.from_formula(reference.R_RESPONSE, data, weights="w").fit()
    found = {
        "params": cox.params,
        "bse": cox.bse,
        "survival": cox.predict_survival(reference.R_NEW, reference.R_TIMES)[0],
        "dfbeta": cox.resid_dfbeta.x[:5],
        "npmle": alone.sf(reference.R_TIMES),
        "npmle_se": alone.summary_frame(reference.R_TIMES).se,
    }
    for name, values in found.items():
        assert_allclose(values, np.array(table[name].split(), float), rtol=1e-6, err_msg=name)
