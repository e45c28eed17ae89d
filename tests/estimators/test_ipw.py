import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import truncreg as tr
from tests import dense_weights as dense
from tests.samples import derivative, repeated, truncated
from tests.validation import stress
from truncreg.inference.bootstrap import Scheme
from truncreg.inference.parallel import entropy_of

FORMULA = "Surv(time, left, right) ~ x + b"
AIDS = "Surv(time, right=right, closed='left') ~ I(age <= 4) + I((age > 4) & (age <= 59))"
heavy = pytest.mark.filterwarnings("ignore:A few weights dominate|There is doubt about positivity")


@heavy
@pytest.mark.filterwarnings("ignore:The bounds go unused|.*With only 12 clusters")
@pytest.mark.parametrize(
    "extra", [{}, {"ties": "breslow"}, {"max_weight": 1.7}, {"tail_mass": 0.03}], ids=str
)
@pytest.mark.parametrize("weighting", ["stabilized", "unstabilized"])
@pytest.mark.parametrize("selection", ["npmle", "fleming-harrington", "nelson-aalen", "known"])
def test_estimate_and_influence(selection, weighting, extra):
    data = truncated(11, 36, "right" if "-" in selection else "double", grid=0.1)
    data = data.assign(stratum=data.g, known=np.exp(-data.time / 2))
    data.loc[::9, "right"] = np.inf
    formula, exog = f"{FORMULA} + strata(stratum) + offset(o)", data[["x", "b"]].to_numpy()
    options = {"weighting": weighting, "selection": selection, **extra}
    model = tr.CoxIPW.from_formula(formula, data, **options)
    result = model.fit()

    def probabilities(w):
        if selection == "known":
            return data.known.values
        if selection == "npmle":
            return dense.npmle(data, w)[1]
        return dense.nelson_aalen(data, w, split_ties=selection == "fleming-harrington")

    def estimate(w):
        inverse = np.minimum(1 / probabilities(w), extra.get("max_weight", np.inf))
        rest = (weighting == "stabilized", extra.get("ties", "efron"), extra.get("tail_mass", 0))
        return dense.root(lambda b: dense.weighted_score(data, exog, b, w, inverse, *rest), [0, 0])

    ones = np.ones(len(data))
    assert_allclose(result.selection_probabilities, probabilities(ones), rtol=1e-7)
    assert_allclose(result.params, estimate(ones), atol=1e-7)
    influence, fit = derivative(estimate, ones), result._analysis.fit
    own = np.linalg.solve(fit.information(), fit.scores()) / model._scaling.scale[:, None]
    assert_allclose(result._analysis.by_row(own)[0].T, influence, atol=1e-7)
    assert_allclose(result.cov_params(), influence.T @ influence, rtol=1e-5)
    assert_allclose(
        model.hessian([0.1, 0.2]).T, derivative(model.score, np.array([0.1, 0.2])), 1e-6
    )
    clustered = tr.CoxIPW.from_formula(f"{formula} + cluster(id)", data, **options).fit()
    totals = pd.DataFrame(influence).groupby(data.id).sum()
    assert_allclose(clustered.cov_params(), totals.T @ totals, rtol=1e-5)


@heavy
@pytest.mark.parametrize("closed", ["both", "left"])
def test_published_covariance(closed):
    data = truncated(12, 60, "right", grid=0.1).query("time < right")
    model = tr.CoxIPW.from_formula(f"Surv(time, right=right, closed='{closed}') ~ x + b", data)
    result = model.fit(cov_type="published")
    selection = dense.nelson_aalen(data, np.ones(len(data)), closed == "both")
    expected = dense.web_appendix_b(data, data[["x", "b"]].values, result.params.values, selection)
    assert_allclose(result.selection_probabilities, selection)
    assert_allclose(result.cov_params(), expected, rtol=1e-9)
    assert "where the covariates have their zero" in str(result.summary())


@heavy
def test_web_table_3_unstabilized():
    model = tr.CoxIPW.from_formula(
        AIDS, tr.datasets.load_aids(), weighting="unstabilized", selection="nelson-aalen"
    )
    with pytest.warns(tr.TruncationWarning, match="effective sample size is 22 of 295"):
        assert_allclose(model.fit().params, [2.307, -0.748], atol=5e-4)


@pytest.mark.parametrize("selection", ["auto", "npmle"])
@pytest.mark.parametrize("weighting", ["stabilized", "unstabilized"])
def test_without_truncation_it_is_the_cox_model(selection, weighting):
    data, formula = truncated(1, 80, grid=0.1), "Surv(time) ~ x + b"
    result = tr.CoxIPW.from_formula(formula, data, selection=selection, weighting=weighting).fit()
    plain = tr.CoxPH.from_formula(formula, data).fit(cov_type="sandwich")
    assert_allclose(result.summary_frame(), plain.summary_frame(), rtol=1e-7)
    assert_allclose(result.baseline_cumulative_hazard, plain.baseline_cumulative_hazard)
    assert result.effective_sample_size == pytest.approx(80)
    assert not hasattr(result, "llf")


@pytest.mark.parametrize("weighting", ["stabilized", "unstabilized"])
def test_the_baseline_uses_the_weights(weighting):
    data = truncated(2, 80)
    result = tr.CoxIPW.from_formula(FORMULA, data, weighting=weighting).fit()
    inverse = 1 / result.selection_probabilities
    risk = (inverse * np.exp(result.predict())) @ (data.time.values[:, None] >= data.time.values)
    expected = (inverse / risk).groupby(data.time).sum().cumsum()
    assert_allclose(result.baseline_cumulative_hazard, expected)


@heavy
@pytest.mark.parametrize("kind", ["double", "right"])
def test_each_resample_has_its_own_weights(kind):
    data = truncated(2, 90, kind)
    model = tr.CoxIPW.from_formula(FORMULA, data)
    result = model.fit(cov_type="bootstrap", n_boot=2, rng=1)
    generator = np.random.default_rng([*entropy_of(result.mle_settings["rng"]), 0])
    data.loc[model._sample.rows, "w"] = Scheme(model._sample, None).draw(generator).astype(int)
    direct = tr.CoxIPW.from_formula(FORMULA, repeated(data)).fit()
    assert_allclose(result.bootstrap_params.iloc[0], direct.params, atol=1e-7)


def test_the_default_weights_are_right_when_bounds_are_tied():
    data = stress.design(tr.CoxIPW, "tied bounds", 1, 60_000)
    default, papers = (
        tr.CoxIPW.from_formula(data.attrs["formula"], data, selection=name).fit()
        for name in ("auto", "nelson-aalen")
    )
    seen = 1 - np.searchsorted([0.5, 1.0, 1.5], data.time) / 4
    assert_allclose(default.selection_probabilities, seen, rtol=0.04)
    assert default.params["z"] == pytest.approx(0.7, abs=2 * default.bse["z"])
    assert np.abs(papers.selection_probabilities / seen - 1).max() > 0.2


def test_without_ties_the_default_weights_are_the_papers():
    data, formula = truncated(3, 200, "right"), "Surv(time, right=right) ~ x"
    fits = [
        tr.CoxIPW.from_formula(formula, data, selection=s).fit() for s in ("auto", "nelson-aalen")
    ]
    assert_allclose(*(fit.summary_frame() for fit in fits), rtol=1e-10)


def test_known_probabilities_follow_their_rows():
    data = truncated(3, 60).assign(p=lambda d: 1 / (1 + d.time)).rename(index=str)
    data.loc["4", "x"] = np.nan
    with pytest.warns(tr.TruncationWarning, match="bounds go unused"):
        by_name = tr.CoxIPW.from_formula(FORMULA, data, selection="p").fit()
    assert "double (unused)" in str(by_name.summary())
    arrays = tr.CoxIPW(tr.Surv(data.time), data[["x", "b"]], selection=data.p.values).fit()
    assert by_name.selection_probabilities.to_dict() == data.p.drop("4").to_dict()
    assert_allclose(arrays.bse, by_name.bse)


def test_refusals():
    data = truncated(3, 60)
    with pytest.raises(tr.DataError, match="Use CoxPH"):
        tr.CoxIPW.from_formula("Surv(time, left, event=event) ~ x", truncated(3, 60, "left"))
    with pytest.raises(tr.DataError, match="would ignore the left bound"):
        tr.CoxIPW.from_formula(FORMULA, data, selection="nelson-aalen")
    with pytest.raises(tr.DataError, match="not their inverses"):
        tr.CoxIPW.from_formula(FORMULA, data, selection="w")
    with pytest.raises(tr.DataError, match="there is none"):
        tr.CoxIPW.from_formula("Surv(time, left) ~ x", data, tail_mass=0.1)
    with pytest.raises(ValueError, match="tail_mass"):
        tr.CoxIPW.from_formula(FORMULA, data, tail_mass=1)
    with pytest.raises(ValueError, match="max_weight"):
        tr.CoxIPW.from_formula(FORMULA, data, max_weight=0.5)
    with pytest.raises(ValueError, match="right truncation alone"):
        tr.CoxIPW.from_formula(FORMULA, data).fit(cov_type="published")


@heavy
class TestSensitivity:
    @pytest.fixture
    def aids(self):
        return tr.datasets.load_aids()

    def test_grid_equals_single_fits_and_marks_a_missing_root(self, aids):
        sensitivity = tr.CoxIPW.from_formula(AIDS, aids).fit().sensitivity([0, 1e-12, 0.1, 0.6])
        table = sensitivity.summary_frame()
        for mass in (0, 0.1):
            single = tr.CoxIPW.from_formula(AIDS, aids, tail_mass=mass).fit().summary_frame()
            assert_allclose(table.loc[mass, single.columns], single)
        assert_allclose(table.loc[1e-12, "coef"], table.loc[0, "coef"], atol=1e-4)
        assert table.loc[0.6, "coef"].isna().all()
        assert not table.loc[0.6, "converged"].any()
        assert "no root" in [text.get_text() for text in sensitivity.plot().get_legend().texts]

    def test_a_single_fit_without_a_root_says_so(self, aids):
        with pytest.warns(ConvergenceWarning, match="no root at tail_mass=0.6"):
            assert not tr.CoxIPW.from_formula(AIDS, aids, tail_mass=0.6).fit().converged

    def test_bootstrap_along_the_grid(self):
        model = tr.CoxIPW.from_formula(FORMULA, truncated(1, 150))
        result = model.fit(cov_type="bootstrap", n_boot=20, rng=0)
        table = result.sensitivity([0, 0.01]).summary_frame(method="percentile")
        assert_allclose(table.loc[0, ["lower", "upper"]], result.conf_int(method="percentile"))
        assert (table.failed_resamples == 0).all()

    def test_plot_says_what_to_install(self, aids, monkeypatch):
        monkeypatch.setitem(sys.modules, "matplotlib", None)
        with pytest.raises(ImportError, match="pip install matplotlib"):
            tr.CoxIPW.from_formula(AIDS, aids).fit().sensitivity([0]).plot()
