"""What the parametric models refuse, and when they warn."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import truncreg as tr
from tests import dense_parametric as dense

DATA = pd.DataFrame({"t": [0, 2, 3, 5, 8, 4], "x": [0, 1, 0, 1, 1, 0], "d": [1, 1, 0, 1, 1, 1]})
AIDS, GAMMA = tr.datasets.load_aids(), ("AFT", "gamma")
FLOOR = {"rounding": "floor"}


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Surv(t) ~ x", {}, r"exactly 0 in 1 row \(index 0\).*rounding='both'"),
        ("Surv(t - 1) ~ x", {}, "negative in 1 row"),
        ("Surv(t + 1, until=t) ~ x", {}, "is before 't"),
        ("Surv(t, until=t + np.inf) ~ x", {}, "all rows are censored"),
        ("Surv(t / 2) ~ x", FLOOR, "'t / 2' is not a multiple of that in 2 rows"),
        ("Surv(t, right=8.5) ~ x", FLOOR, "'8.5' is not a multiple"),
        ("Surv(t, right=t + d, event=d) ~ x", FLOOR, r"censored at its right bound.*index 2"),
        ("Surv(t, event=0 * d) ~ x", FLOOR, "marks no event"),
        ("Surv(t + 1) ~ strata(x)", {}, "no strata"),
        ("Surv(t + 1) ~ 1", {"ancillary": "x + I(2 * x)"}, "'log_shape:x'.*collinear"),
        ("Surv(t + 1) ~ 1", {"ancillary": "offset(x)"}, "only named covariates"),
        ("Surv(t + 1) ~ 1", {"ancillary": "t ~ x"}, "only a right side"),
        ("Surv(t + 1) ~ 1", {"ancillary": ["x"]}, "right side of a formula"),
        ("Surv(t + 1) ~ 1", {"ancillary": "sex"}, "no column 'sex'"),
        ("Surv(t + 1) ~ 1", {"ancillary": "x", "family": "exponential"}, "no second parameter"),
        ("Surv(t + 1) ~ 1", {"family": "gamma"}, "belongs to ParametricAFT"),
        ("Surv(t + 1) ~ x:after(3)", {}, "does not take"),
        ("Surv(t + 1) ~ 1", {"ancillary": "x:after(3)"}, "does not take after"),
        ("Surv(t + 1) ~ 1", {"step": 7}, "pass rounding="),
        ("Surv(t + 1) ~ 1", {"step": 0, **FLOOR}, "step must lie"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(ValueError, match=message):
        tr.ParametricPH.from_formula(formula, DATA, **options)


@pytest.mark.parametrize("model", [tr.CoxPH, tr.CoxIPW, tr.AdditiveHazards, tr.TransformationCox])
def test_other_models_refuse_intervals_and_name_these(model):
    with pytest.raises(tr.DataError, match="ParametricPH or ParametricAFT"):
        model.from_formula("Surv(t, until=t + 1) ~ x", DATA)


def test_until_is_needed_only_for_events():
    data = DATA.assign(u=[1, 4, np.nan, 6, np.nan, 4])
    with pytest.warns(tr.TruncationWarning, match="'u' is missing in 1 row"):
        result = tr.ParametricPH.from_formula(
            "Surv(t, event=d, until=u) ~ 1", data, family="exponential", **FLOOR
        ).fit()
    facts = dict(result.summary().facts)
    assert (result.nobs, facts["Dropped, missing:"], facts["In intervals:"]) == (5, "1", "3")
    with pytest.raises(tr.DataError, match="is before"):
        tr.Surv([2, 3], until=[1, 4])
    assert tr.Surv([2, 3], left=[2.5, 0], event=[1, 0], until=[4, 0]).until.tolist() == [4, np.inf]


@pytest.mark.parametrize("key", [k for k in dense.TRUTH if k[1] != "gompertz"], ids="-".join)
def test_the_aids_data_have_no_maximum(key):
    with pytest.warns(ConvergenceWarning, match="no finite maximum.*past the right bounds"):
        result = dense.model(key, "Surv(time, right=right) ~ 1", AIDS).fit()
    assert not result.converged and result.bse.isna().all()
    assert "median" not in str(result.summary())
    for method in (result.predict_mean, result.predict_survival, result.predict_hazard):
        with pytest.raises(tr.EstimationError, match="did not converge"):
            method()


def test_nearly_no_maximum():
    with pytest.warns(tr.TruncationWarning, match="nearly no finite maximum.*right bounds"):
        result = dense.model(GAMMA, "Surv(time, left, right) ~ I(age <= 4)", AIDS).fit()
    limits = result.conf_int(method="profile")
    assert result.converged and limits.loc["Intercept", 1] == np.inf
    assert np.isfinite(limits.loc["log_shape"]).all()


@pytest.mark.parametrize("key", dense.TRUTH, ids="-".join)
def test_any_start_finds_the_same_maximum_on_an_age_scale(key):
    model = dense.model(key, "Surv(time, left, event=event) ~ sex", tr.datasets.load_channing())
    result, rng = model.fit(), np.random.default_rng(0)
    assert result.mle_retvals["iterations"] <= 10
    for spread in (1, 3, 10, 100):
        other = model.fit(start_params=result.params + spread * rng.normal(0, result.bse))
        assert_allclose(other.params, result.params, rtol=1e-6)


@pytest.mark.parametrize("key", dense.TRUTH, ids="-".join)
@pytest.mark.parametrize("origin", [0, 60])
def test_a_group_without_events_is_named(key, origin):
    data = dense.windows(GAMMA, 200, np.random.default_rng(0))
    data = data.assign(time=data.time + origin, z=1 * (data.index < 20))
    with pytest.warns(ConvergenceWarning, match="do not settle 'z'"):
        result = dense.model(key, "Surv(time, event=1 - z) ~ z", data).fit()
    assert result.bse.index[result.bse.isna()].tolist() == ["z"]


@pytest.mark.parametrize("key", [k for k in dense.TRUTH if k[1] != "exponential"], ids="-".join)
def test_one_inspection_cannot_settle_two_parameters(key):
    data = pd.DataFrame({"t": [0.0, 3.0], "d": [1, 0], "w": [30, 50]})
    with pytest.warns(ConvergenceWarning, match="no single finite maximum"):
        result = dense.model(key, "Surv(t, event=d, until=3) ~ 1", data, freq_weights="w").fit()
    assert not result.converged


@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
@pytest.mark.parametrize("key", [k for k in dense.TRUTH if k[1] != "exponential"], ids="-".join)
@pytest.mark.parametrize(
    ("rounding", "other"), [("none", 4), ("floor", 4), ("floor", 5), ("both", 4), ("both", 5)]
)
def test_too_few_values_show_no_spread(key, rounding, other):
    with pytest.warns(ConvergenceWarning):
        result = dense.model(
            key, "Surv(t) ~ 1", {"t": [4] * 14 + [other] * 6}, rounding=rounding
        ).fit()
    assert not result.converged


@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
@pytest.mark.parametrize("family", ["weibull", "lognormal", "gamma"])
@pytest.mark.parametrize("first", [1, 9, 30])
@pytest.mark.parametrize("counts", [(14, 6), (10, 10)])
def test_two_neighbouring_cells_settle_no_spread(family, first, counts):
    data = {"t": np.repeat([first, first + 1], counts)}
    with pytest.warns(ConvergenceWarning):
        assert (
            not dense.model(("AFT", family), "Surv(t) ~ 1", data, rounding="floor").fit().converged
        )


@pytest.mark.parametrize("n", [300, 20_000])
def test_coarse_times(n):
    x, time = dense.draw(GAMMA, n, np.random.default_rng(0))
    data = {"x": x, "time": time}
    with pytest.warns(tr.TruncationWarning, match="whole numbers.*rounding='floor' if"):
        dense.model(GAMMA, "Surv(np.ceil(time)) ~ x", data).fit()
    with pytest.warns(tr.TruncationWarning, match="rounding='both', step=0.5 if"):
        dense.model(GAMMA, "Surv(np.ceil(2 * time) / 2) ~ x", data).fit()
    with pytest.warns(tr.TruncationWarning, match="Pass step=7"):
        dense.model(GAMMA, "Surv(time // 1 * 7) ~ x", data, **FLOOR).fit()
    assert not dense.model(GAMMA, "Surv(np.ceil(30 * time)) ~ x", data).fit().cautions
    six = dense.model(
        GAMMA, "Surv(np.minimum(time // 2, 5), event=time < 12) ~ x", data, **FLOOR
    ).fit()
    assert not six.cautions
    assert (np.abs(six.params - dense.truth(GAMMA) + [np.log(2), 0, 0]) < 3 * six.bse).all()


def test_a_distribution_inside_one_step():
    data = {"t": [0, 1, 2, 3], "w": [960, 36, 3, 1]}
    with pytest.warns(tr.TruncationWarning, match="narrower than the step"):
        dense.model(GAMMA, "Surv(t) ~ 1", data, freq_weights="w", **FLOOR).fit()


def test_plot_fit_speaks_of_an_early_zero():
    formula = "Surv(time, left, event=event) ~ sex"
    result = tr.ParametricPH.from_formula(formula, tr.datasets.load_channing()).fit()
    with pytest.warns(tr.TruncationWarning, match="reaches zero early"):
        result.plot_fit("sex")
    assert len(result.plot_fit("sex", conditional_on=816).lines) == 4
    with pytest.raises(tr.DataError, match="not among the model's columns"):
        result.plot_fit("age")


@pytest.mark.parametrize(
    "response", ["Surv(before, left, right, until=after)", "Surv(time, left, right, event=z)"]
)
def test_diagnose_gives_a_line_that_runs(response):
    data = dense.windows(GAMMA, 600, np.random.default_rng(0))
    data["z"] = data.index % 20 > 0
    with pytest.raises(tr.DataError, match="ParametricPH or ParametricAFT") as caught:
        tr.diagnose(f"{response} ~ x", data)
    table = eval(str(caught.value).split("with: ")[1], {"tr": tr, "data": data})
    assert (table.status == "ok").all()


def test_the_positivity_warning_and_the_diagnosis_point_here():
    with pytest.warns(tr.TruncationWarning, match="positivity.*ParametricPH or ParametricAFT"):
        found = tr.diagnose("Surv(time, left, right) ~ I(age <= 4)", AIDS)
    assert any("ParametricAFT assume a family" in note for note in found.summary().notes)


def test_concordance_has_one_direction():
    data, formula = tr.datasets.load_channing(), "Surv(time, left, event=event) ~ sex"
    models = tr.CoxPH, tr.ParametricPH, tr.ParametricAFT
    values = [model.from_formula(formula, data).fit().concordance().statistic for model in models]
    assert_allclose(values, values[0])
    with pytest.raises(tr.DataError, match="hazards can cross"):
        tr.ParametricPH.from_formula(formula, data, ancillary="sex").fit().concordance()


@pytest.mark.parametrize("key", dense.TRUTH, ids="-".join)
def test_far_bounds_and_skewed_covariates_give_no_warning(key):
    rng = np.random.default_rng(0)
    data = dense.windows(key, 300, rng).assign(z=rng.lognormal(0, 2, 300))
    assert not dense.model(key, "Surv(time, left, right) ~ x + z", data).fit().cautions
    far, none = (dense.model(key, f"Surv(time, left, {r}) ~ x", data).fit() for r in (1e300, None))
    assert_allclose(far.params, none.params)


def test_the_higher_of_two_peaks_is_found():
    model = dense.model(("PH", "gompertz"), "Surv(time, left, right) ~ age", AIDS)
    with warnings.catch_warnings(action="ignore", category=tr.TruncationWarning):
        result, local = model.fit(), model.fit(start_params=[-4.0, -0.06, 0.04])

    def loglik(intercept, effect, slope):
        rate = np.exp(intercept + effect * AIDS.age)
        at, low, high = (
            rate * np.expm1(slope * t) / slope for t in (AIDS.time, AIDS.left.clip(0), AIDS.right)
        )
        return (np.log(rate) + slope * AIDS.time - at + low - np.log(-np.expm1(low - high))).sum()

    assert local.converged and result.converged
    assert_allclose([loglik(*result.params), loglik(*local.params)], [result.llf, local.llf])
    assert_allclose([result.llf, local.llf], [-1055.290, -1061.119], atol=1e-3)
    assert any("more than one peak" in caution for caution in result.cautions)
