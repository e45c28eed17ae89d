import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import truncreg as tr
from tests.reference import HERE, R_RESPONSE, channing
from tests.samples import derivative, repeated, truncated
from truncreg.estimators.concordance import count_pairs
from truncreg.estimators.sample import Sample

RESPONSE = "Surv(time, left, event=event)"
FIELDS = ["statistic", "se", "concordant", "discordant", "tied"]


def numbers(found):
    return [getattr(found, name) for name in FIELDS]


def fitted(data, terms="x + b", model=tr.CoxPH, **options):
    return model.from_formula(f"{RESPONSE} ~ {terms}", data, **options).fit()


def dense_concordance(data, score, w, closed):
    time, left, event, g = (data[name].to_numpy() for name in ("time", "left", "event", "g"))
    entered = left <= time[:, None] if closed else left < time[:, None]
    outlives = (time > time[:, None]) | ((time == time[:, None]) & (event == 0))
    pairs = np.outer(w * event, w) * entered * outlives * (g == g[:, None])
    return (pairs * (1 + np.sign(score[:, None] - score)) / 2).sum() / pairs.sum()


@pytest.mark.parametrize("closed", [True, False])
@pytest.mark.parametrize("grid", [None, 0.4])
def test_the_sweep_and_its_influence_equal_the_dense_sum(grid, closed):
    data = truncated(1, 90, "left", grid).round(6).query("@closed or left < time or event == 0")
    score, w = data.x.round(1).to_numpy(), np.exp(data.o.to_numpy())
    event, g = data.event.to_numpy() == 1, data.g.to_numpy()
    time, left, right = data[["time", "left", "right"]].to_numpy().T.copy()
    sample = Sample.sort(time, left, right, event, score[None], w, g, 0 * w, (closed, True))
    pairs = count_pairs(sample, sample.event, sample.exog, np.empty((0, len(w)), int))
    assert pairs.statistic == pytest.approx(dense_concordance(data, score, w, closed), abs=1e-12)
    expected = derivative(lambda w: dense_concordance(data, score, w, closed), w)
    assert_allclose(pairs.influence, expected[sample.rows], atol=1e-9)


@pytest.mark.parametrize("case", pd.read_csv(HERE / "concordance.csv").to_dict("records"))
def test_equals_r(case):
    data, new = channing(), None
    if case["rows"] == "new":
        data, new = data.query("family % 2 == 0"), data.query("family % 2 == 1")
    found = tr.CoxPH.from_formula(f"{R_RESPONSE} ~ {case['terms']}", data).fit().concordance(new)
    assert_allclose(numbers(found), [case[name] for name in FIELDS], rtol=1e-10)


@pytest.mark.filterwarnings("ignore:The times are coarse")
@given(st.integers(0, 1000), st.sampled_from([None, 0.4]), st.sampled_from(["", "+ cluster(id)"]))
def test_properties(seed, grid, cluster):
    data = truncated(seed, 120, "left", grid).round(6)
    if cluster:  # relatives who enter before any event cannot be taken for one person's pieces
        data["left"] = data.left - 0.01
    terms = f"x + b + strata(g) + offset(o) {cluster}"
    result = fitted(data, terms, freq_weights="w")
    moved = data.assign(time=9 + 1e-3 * data.time, left=9 + 1e-3 * data.left, x=data.x + 1e4)
    for other in (
        result.concordance(data.sample(frac=1, random_state=seed), freq_weights="w"),
        result.concordance(repeated(data), freq_weights=1),
        fitted(repeated(data), terms).concordance(),
        fitted(moved, terms, freq_weights="w").concordance(),
    ):
        assert_allclose(numbers(other), numbers(result.concordance()), rtol=1e-9)
        assert other.nobs == data.w.sum()


def test_sampling_weights_equal_r():
    data, expected = channing(), pd.read_csv(HERE / "concordance_weighted.csv").iloc[0]
    data["w"] = 1 + data.index % 5 / 3
    result = tr.CoxPH.from_formula(f"{R_RESPONSE} ~ sex + x", data, weights="w").fit()
    for found in (result.concordance(), result.concordance(data, weights=1e6 * data.w)):
        assert_allclose([found.statistic, found.se], expected, rtol=1e-10)
    with pytest.raises(tr.DataError, match="pass weights="):
        result.concordance(data)


@pytest.mark.parametrize("model", [tr.CoxPH, tr.CoxIPW])
def test_other_causes_count_as_censoring(model):
    data = tr.datasets.load_pregnancy()
    formula = "Surv(time, left, cause=cause, closed='right') ~ exposed"
    result = model.from_formula(formula, data, cause="miscarriage", ties="efron").fit()
    censored = "Surv(time, left, event=cause == 'miscarriage', closed='right') ~ exposed"
    expected = tr.CoxPH.from_formula(censored, data).fit().concordance()
    for rows in (None, data[::-1]):
        assert_allclose(numbers(result.concordance(rows)), numbers(expected))
    with pytest.raises(tr.DataError, match="has the fit's cause"):
        result.concordance(data.query("cause != 'miscarriage'"))


@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
@pytest.mark.parametrize("grid", [None, 0.25])
def test_switches_equal_rows_that_are_split_by_hand(grid):
    data = truncated(11, 200, "left", grid).query("left < time").reset_index(names="person")
    data["s"] = np.where(data.b == 1, np.inf, 0.25 * data.w)
    response = "Surv(time, left, event=event, closed='right')"
    terms = "x + strata(g) + offset(o) + cluster(person)"
    result = tr.CoxPH.from_formula(f"{response} ~ {terms} + after(s) + x:after(0.5)", data).fit()
    edges = [-np.inf, 0.25, 0.5, 0.75, np.inf]
    pieces = pd.concat(
        data.assign(
            event=data.event * (data.time <= stop),
            left=data.left.clip(lower=start),
            time=data.time.clip(upper=stop),
            switched=1 * (data.s <= start),
            late=data.x * (start >= 0.5),
        ).query("left < time")
        for start, stop in itertools.pairwise(edges)
    )
    split = tr.CoxPH.from_formula(f"{response} ~ {terms} + switched + late", pieces).fit()
    gap = data[:1].assign(x=np.nan)
    for rows in (None, pd.concat([gap, data[::-1]])):
        assert_allclose(numbers(result.concordance(rows)), numbers(split.concordance()))


def test_splitting_follow_up_changes_nothing():
    data = channing().reset_index(names="id")
    early, late = data.query("left < 960"), data.query("time > 960")
    early = early.assign(event=early.event * (early.time <= 960), time=early.time.clip(upper=960))
    pieces = pd.concat([early, late.assign(left=late.left.clip(lower=960))])
    formula = f"{R_RESPONSE} ~ sex + x + cluster(id)"
    whole, split = (tr.CoxPH.from_formula(formula, d).fit().concordance() for d in (data, pieces))
    assert_allclose(numbers(split), numbers(whole))


@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
@pytest.mark.parametrize("model", [tr.CoxEM, tr.CoxIPW, tr.AdditiveHazards, tr.TransformationCox])
def test_every_model_orders_one_covariate_alike(model):
    data = truncated(2, 400, "left").query("event == 1 and left > 0")
    result = model.from_formula(f"{RESPONSE} ~ x", data).fit(cov_type="none")
    assert numbers(result.concordance()) == numbers(fitted(data, "x").concordance())
    assert result.concordance().statistic > 0.6


@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
@pytest.mark.parametrize("model", [tr.CoxEM, tr.CoxIPW, tr.TransformationCox])
def test_a_right_bound_is_refused_but_new_rows_without_one_are_judged(model):
    data, new = truncated(3, 300, "right"), truncated(4, 300, "left").assign(left=-np.inf)
    result = model.from_formula("Surv(time, right=right) ~ x", data).fit(cov_type="none")
    for rows in (None, data):
        with pytest.raises(tr.DataError, match="cannot allow for a right bound"):
            result.concordance(rows)
    # TransformationCox has the other sign here, since its time runs backward.
    expected = fitted(new.assign(event=1), "x").concordance()
    assert numbers(result.concordance(new)) == numbers(expected)


def test_known_selection_probabilities_are_refused():
    data = truncated(3, 200, "right")
    model = tr.CoxIPW.from_formula("Surv(time) ~ x", data, selection=np.exp(-data.time / 1.5))
    with pytest.raises(tr.DataError, match="cannot allow for selection probabilities"):
        model.fit().concordance()


@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
def test_follow_up_ends_at_the_additive_model_s_upper():
    data = truncated(5, 300, "left").query("left > 0")
    result = fitted(data, "x", tr.AdditiveHazards, upper=1.0)
    cut = fitted(data.assign(event=data.event * (data.time <= 1)), "x")
    assert numbers(result.concordance()) == numbers(cut.concordance())


def test_incomplete_new_rows_are_dropped_and_counted():
    data = truncated(6, 100, "left")
    result = fitted(data, "x + strata(g)")
    gaps = data.astype(float).set_axis(np.zeros(100))
    for row, name in enumerate(["x", "g", "time", "event"]):
        gaps.iloc[row, gaps.columns.get_loc(name)] = np.nan
    with pytest.warns(tr.TruncationWarning, match="is missing in 1 row"):
        found = result.concordance(gaps)
    assert (found.nobs, found.n_missing) == (96, 4)
    assert numbers(found) == numbers(result.concordance(data[4:]))
    with pytest.raises(tr.DataError, match="No new row has all"):
        result.concordance(data.assign(x=np.nan))


def test_a_model_from_arrays():
    data = truncated(7, 100, "left")
    endog, exog = tr.Surv(data.time, data.left, event=data.event), data[["x", "b"]]
    per_row = {"strata": data.g, "offset": data.o, "groups": data.id, "freq_weights": data.w}
    result = tr.CoxPH(endog, exog, **per_row).fit()
    for rows in (exog, exog.to_numpy()):
        assert numbers(result.concordance(rows, endog=endog, **per_row)) == pytest.approx(
            numbers(result.concordance())
        )
    plain = tr.CoxPH(endog, exog).fit()
    causes = tr.Surv(data.time, cause=data.b + 1)
    for rows, outcomes, message in [
        (exog, None, "pass the new rows' outcomes"),
        (exog[:50], endog, "endog has 100 rows, and newdata 50"),
        (exog[::-1], endog, "index of endog differs"),
        (exog, data.time, "must be a Surv"),
        (exog, causes, "not of one cause's hazard"),
        (exog, tr.Surv(data.time, until=data.time + 1), "gives an interval"),
    ]:
        with pytest.raises(tr.DataError, match=message):
            plain.concordance(rows, endog=outcomes)


def test_nothing_is_ignored():
    data = truncated(8, 100, "left")
    result = fitted(data)
    with pytest.raises(tr.DataError, match="describe new rows"):
        result.concordance(groups=data.id)
    with pytest.raises(tr.DataError, match="only for a model that was built from arrays"):
        result.concordance(data, endog=tr.Surv(data.time))
    with pytest.raises(tr.DataError, match="no column 'time'"):
        result.concordance(data.drop(columns="time"))
    with pytest.raises(tr.DataError, match="pass freq_weights="):
        fitted(data, freq_weights="w").concordance(data)
    clustered = fitted(data, groups="id")
    with pytest.raises(tr.DataError, match="pass groups="):
        clustered.concordance(data)
    assert clustered.concordance(data, groups="id") == clustered.concordance()
    with pytest.warns(tr.TruncationWarning, match="rests on 2 clusters"):
        result.concordance(data, groups="g")
    outside = data.time.to_numpy()
    model = tr.CoxPH.from_formula("Surv(outside) ~ x", data)
    assert_allclose(model.endog, outside)
    with pytest.raises(tr.DataError, match="'outside' from outside the data"):
        model.fit().concordance(data[::-1])


def test_without_pairs_or_without_covariates():
    data = truncated(9, 100, "left")
    for rows in (data.assign(event=0), data.assign(time=2.0, event=1), data[:1]):
        with pytest.raises(tr.EstimationError, match="no pair to compare"):
            fitted(data).concordance(rows)
    empty = fitted(data, "1").concordance()
    assert (empty.statistic, empty.se) == (0.5, 0)
    assert np.isnan(empty.conf_int()).all()


def test_the_page_and_a_result_without_its_rows():
    data = channing()
    result = tr.CoxPH.from_formula(f"{R_RESPONSE} ~ sex", data).fit()
    found = result.concordance()
    assert "0.528 (0.493, 0.564)" in repr(found)
    result.remove_data()
    assert result.concordance(data) == found
    with pytest.raises(tr.DataError, match="remove_data"):
        result.concordance()
