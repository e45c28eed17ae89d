import re

import numpy as np
import pytest

import truncreg as tr
from tests.validation.assumptions import RIGHT, line_list, lognormal, weibull

pytestmark = pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")


def draw(delay, n=600, **options):
    return line_list(delay, n, np.random.default_rng(1), **options)


def said(data, formula=RIGHT, model=tr.ParametricPH, **options):
    result = model.from_formula(formula, data, **options).fit()
    return " ".join(text for text in result.cautions if "fits much better" in text)


@pytest.mark.parametrize("options", [{}, {"ancillary": "x"}, {"rounding": "floor"}])
def test_the_lead_is_that_of_full_fits_and_the_remedy_is_quiet(options):
    data = draw(lognormal, 1500, coarse="rounding" in options)
    text = said(data, **options)
    assert "Use ParametricAFT with family='lognormal'" in text
    table = tr.compare_families(RIGHT, data, **options)
    lead = float(re.search(r"by (\d+) in AIC", text)[1])
    assert lead == pytest.approx(table.delta_aic["ParametricPH", "weibull"], abs=0.6)
    assert table.status["ParametricPH", "weibull"] == "ok"
    assert not said(data, model=tr.ParametricAFT, family="lognormal", **options)


def test_many_rows_are_judged_by_some():
    assert "on 20,000 of the rows" in said(draw(lognormal, 25_000))
    assert not said(draw(weibull, 25_000))


def test_the_exponential_is_set_against_wider_families():
    assert "family='weibull'" in said(draw(weibull), family="exponential")


@pytest.mark.parametrize("formula", ["Surv(t) ~ x", "Surv(t, right=R + 1000) ~ x"])
def test_it_is_silent_where_no_bound_hides_anything(formula):
    assert not said(draw(lognormal), formula)


def test_copies_in_a_cluster_are_not_evidence():
    data = draw(weibull, 40).assign(site=np.arange(40))
    data = data.loc[data.index.repeat(50)]
    assert said(data, model=tr.ParametricAFT, family="gamma")
    assert not said(data, f"{RIGHT} + cluster(site)", tr.ParametricAFT, family="gamma")


def test_sampling_weights_get_a_remedy_that_takes_them():
    text = said(draw(lognormal).assign(w=1 + np.arange(600) % 2), weights="w")
    assert "plot_fit()" in text
    assert "compare_families" not in text
