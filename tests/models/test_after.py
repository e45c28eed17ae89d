import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import truncreg as tr
from tests.dense_cells import Cells
from tests.samples import derivative, repeated, truncated

pytestmark = [
    pytest.mark.filterwarnings("ignore:There is doubt about positivity"),
    pytest.mark.filterwarnings("ignore:The test rejects"),
    pytest.mark.filterwarnings("ignore:The times are coarse"),
]
TERMS = "x + x:after(0.6) + after(switch)"
WINDOW = "Surv(time, left, right, event) ~ "
NEW = pd.DataFrame({"x": [0.3, -1, 0.5], "switch": [0.4, np.nan, 0.9], "g": [0, 1, 1]})


def people(seed, n, kind, grid=None):
    switch = np.random.default_rng(seed).uniform(-0.2, 1.5, n).round(1)
    return truncated(seed, n, kind, grid).assign(switch=np.where(switch > 1.2, np.nan, switch))


def at(rows, t):
    return np.column_stack([rows.x, t > rows.switch + 1e-9, rows.x * (t > 0.6 + 1e-9)])


def split_by_hand(data):
    cuts = np.sort([np.full(len(data), 0.6), data.switch.fillna(np.inf)], axis=0)
    edges = np.vstack([data.left, cuts.clip(data.left.values, data.time.values), data.time])
    parts = [
        data.assign(start=low, stop=high, event=data.event * (high == data.time), person=data.index)
        for low, high in zip(edges[:-1], edges[1:], strict=True)  # noqa: RUF007
    ]
    rows = pd.concat(parts).query("start < stop - 1e-9")
    rows[["x", "on", "late"]] = at(rows, rows.stop)
    return rows


@pytest.mark.parametrize("cov_type", ["nonrobust", "sandwich"])
@pytest.mark.parametrize("ties", ["efron", "breslow", "grouped"])
def test_coxph_equals_rows_split_by_hand(ties, cov_type):
    data = people(1, 300, "left", 0.1).round(6).query("left < time")
    options, extra = {"ties": ties}, " + strata(g) + offset(o)"
    formula = f"Surv(time, left, event=event, closed='right') ~ {TERMS}{extra}"
    ours = tr.CoxPH.from_formula(formula, data, **options).fit(cov_type=cov_type)
    extra += " + cluster(person)" if cov_type == "sandwich" else ""
    formula = f"Surv(stop, start, event=event, closed='right') ~ x + on + late{extra}"
    rows = split_by_hand(data)
    split = tr.CoxPH.from_formula(formula, rows, **options).fit()
    assert ours.nobs == len(data) and f"{data.switch.isna().sum()}" in str(ours.summary())
    assert_allclose([ours.params, ours.bse], [split.params, split.bse], rtol=1e-7)
    assert_allclose(ours.llf, split.llf)
    by_person = split.resid_martingale.groupby(rows.person.values).sum()
    assert_allclose(ours.resid_martingale, by_person, atol=1e-8)
    tests = [fit.proportional_hazards_test("identity").statistic for fit in (ours, split)]
    assert_allclose(*tests, rtol=1e-6)
    # Between two switches, a curve is that of fixed covariates.
    new = NEW.head(1).assign(o=0, on=1, late=0.3)
    curves = [fit.get_prediction(new, [0.8, 1.2], 0.6).summary_frame() for fit in (ours, split)]
    assert_allclose(*curves, rtol=1e-6)


@pytest.mark.parametrize(("ties", "grid"), [("grouped", 0.2), ("breslow", 0.2), ("efron", None)])
@pytest.mark.parametrize("kind", ["right", "double"])
def test_coxem_against_the_dense_likelihood(kind, ties, grid):
    data = people(2, 150 if grid else 50, kind, grid).round(6)
    cells = Cells(data, lambda t: at(data, t), ties)
    best, covariance, scores = cells.fit()
    times = cells.times[cells.times < 1.3]

    def survival(theta):
        hazard = [np.exp(at(NEW, t) @ theta[:3] + theta[3 + j]) for j, t in enumerate(times)]
        return np.exp(-np.cumsum(hazard, axis=0)).ravel()

    slope, robust = derivative(survival, best), covariance @ scores @ scores.T @ covariance
    model = tr.CoxEM.from_formula(WINDOW + TERMS, data, ties=ties)
    for cov_type, wanted in ("nonrobust", covariance), ("sandwich", robust):
        result = pickle.loads(pickle.dumps(model.fit(cov_type=cov_type)))
        assert_allclose(result.params, best[:3], atol=1e-6)
        assert_allclose(result.cov_params(), wanted[:3, :3], rtol=1e-5)
        curves = result.get_prediction(NEW, times)
        assert_allclose(np.ravel(curves.survival), survival(best), rtol=1e-6)
        assert_allclose(np.ravel(curves.se) ** 2, (slope.T @ wanted @ slope).diagonal(), rtol=1e-5)


def test_the_test_of_proportional_hazards_follows_the_pieces():
    data = people(3, 150, "double", 0.2).round(6)
    result = tr.CoxEM.from_formula(WINDOW + TERMS, data, ties="grouped").fit()
    wider = Cells(data, lambda t: np.hstack([at(data, t), t * at(data, t)]))

    def score(theta):
        return derivative(lambda t: wider.terms(t).sum(), theta, 1e-4)

    null = np.insert(Cells(data, lambda t: at(data, t)).fit()[0], 3, [0, 0, 0])
    wanted = score(null) @ np.linalg.solve(-derivative(score, null, 1e-4), score(null))
    found = result.proportional_hazards_test("identity").statistic["GLOBAL"]
    assert_allclose(found, wanted, rtol=1e-3)


@pytest.mark.parametrize("model", [tr.CoxPH, tr.CoxEM, tr.CoxIPW])
def test_counts_resamples_and_standardised_curves(model):
    data = people(4, 200, "left" if model is tr.CoxPH else "double", 0.05)
    formula = f"{WINDOW}{TERMS} + strata(g)"
    counted = model.from_formula(formula, data, freq_weights="w").fit()
    written = model.from_formula(formula, repeated(data)[::-1]).fit()
    assert_allclose([counted.params, counted.bse], [written.params, written.bse], rtol=1e-6)
    averages = [
        fit.standardized_survival("switch", [0, 9], [1], n_boot=3, rng=0).survival
        for fit in (counted, written)
    ]
    assert_allclose(*averages, rtol=1e-6)
    resampled = counted.model.fit(cov_type="bootstrap", n_boot=100, rng=0)
    assert_allclose(resampled.bse, counted.bse, rtol=0.25)


def test_a_factor_in_steps_and_its_periods():
    data = people(5, 400, "left").assign(arm=lambda d: d.b.map({0: "a", 1: "b"}))
    steps = tr.CoxPH.from_formula(f"{WINDOW}arm + arm:after(1) + arm:after(0.5) + x", data).fit()
    terms = "b:I(1 - after(0.5)) + b:I(after(0.5) - after(1)) + b:after(1) + x"
    apart = tr.CoxPH.from_formula(WINDOW + terms, data).fit().summary_frame().iloc[1:]
    periods = steps.hazard_ratios_by_period().loc["arm[T.b]"]
    assert list(periods.index) == ["(-inf, 0.5]", "(0.5, 1]", "(1, inf]"]
    assert_allclose(periods[apart.columns], apart, rtol=1e-6)
    new = {"arm": ["b"], "x": 0}
    assert_allclose([steps.predict(new, time=t)[0] for t in (0.5, 1, 1.1)], periods.coef)
    with pytest.raises(tr.DataError, match="time="):
        steps.predict(new)
    constant = tr.CoxPH.from_formula(f"{WINDOW}arm + x", data).fit()
    assert steps.compare_lr_test(constant).df == 2
    other = tr.CoxPH.from_formula(f"{WINDOW}arm + arm:after(0.7) + x", data).fit()
    with pytest.raises(tr.DataError, match="not nested"):
        steps.compare_lr_test(other)


def test_dates_in_the_response_s_unit():
    data = (
        people(6, 200, "left").eval("time = time * 1461 // 1").eval("switch = switch * 1461 // 1")
    )
    onset = pd.Timestamp("2001-01-01") + pd.to_timedelta(data.index, "D")
    dates = data.assign(onset=onset, end=onset + pd.to_timedelta(data.time, "D"))
    dates["treated"] = (onset + pd.to_timedelta(data.switch, "D")).dt.strftime("%Y-%m-%d")
    wanted = tr.CoxPH.from_formula("Surv(time) ~ x + after(switch)", data).fit()
    formula = "Surv(end - onset, unit='years') ~ x + after(treated - onset)"
    found = tr.CoxPH.from_formula(formula, dates).fit()
    assert_allclose(found.params, wanted.params)
    never = {"x": [0.0], "onset": "2001-01-01", "treated": None, "switch": None}
    assert_allclose(found.predict_survival(never, [4]), wanted.predict_survival(never, [1461]))


def test_switches_that_stop_at_the_event_draw_a_warning():
    data = people(7, 200, "right")
    data["switch"] = data.switch.where(data.switch < data.time)
    with pytest.warns(tr.TruncationWarning, match="even when the event came first"):
        tr.CoxEM.from_formula(f"{WINDOW}after(switch)", data).fit()


@pytest.mark.parametrize(
    ("model", "terms", "message"),
    [
        (tr.CoxPH, "x + after(1)", "baseline hazard absorbs it"),
        (tr.CoxPH, "x * after(1)", r"write x \+ x:after\(1\)"),
        (tr.CoxPH, "x:after(1, 2)", "one time"),
        (tr.CoxPH, "x + offset(after(1))", r"not supported inside offset"),
        (tr.CoxPH, "x + tt(x)", r"x:after\(t\)"),
        (tr.AdditiveHazards, TERMS, "Use CoxPH or CoxEM"),
        (tr.TransformationCox, TERMS, "Use CoxPH or CoxEM"),
        (tr.NPMLE, "after(switch)", "CoxPH, CoxEM or CoxIPW"),
    ],
)
def test_refusals(model, terms, message):
    with pytest.raises(tr.DataError, match=message):
        model.from_formula(WINDOW + terms, people(8, 50, "left"))


def test_a_caller_s_own_function_keeps_its_meaning():
    def after(x):
        return x > 0

    data = people(8, 50, "left")
    assert tr.CoxPH.from_formula(f"{WINDOW}after(x)", data).exog.sum() == after(data.x).sum()


@pytest.mark.parametrize("terms", ["after(switch)", "x + x:after(switch)"])
def test_a_term_that_differs_only_before_the_events_is_not_called_constant(terms):
    rng = np.random.default_rng(0)
    data = {"switch": rng.uniform(0, 5, 300), "x": rng.normal(size=300)}
    data["time"] = data["switch"] + rng.exponential(3, 300)
    model = tr.CoxPH.from_formula(f"Surv(time) ~ {terms}", data)
    if "x" in terms:
        assert model.fit().converged
        return
    with pytest.warns(Warning, match=r"'after\(switch\)' runs to infinity"):
        model.fit()
