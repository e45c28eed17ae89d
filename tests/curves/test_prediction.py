import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import truncreg as tr
from tests import dense, dense_weights
from tests.samples import derivative, repeated, truncated

pytestmark = pytest.mark.filterwarnings("ignore:A few weights dominate")

FORMULA = "Surv(time, left, right, event) ~ x + b"
NEW = pd.DataFrame({"x": [0.5, -1.0], "b": [1, 0]}, index=["p", "q"])
TIMES = np.array([0.45, 0.85])
MODELS = [
    (tr.CoxPH, "left", {}),
    (tr.CoxEM, "double", {}),
    (tr.CoxIPW, "double", {}),
    (tr.AdditiveHazards, "left", {}),
    (tr.TransformationCox, "left", {"estimator": "cox1"}),
    (tr.TransformationCox, "right", {"estimator": "cox1"}),
]
models = pytest.mark.parametrize(("model", "kind", "options"), MODELS)


def curves(data, params, jumps, given):
    """Survival at TIMES, then the mean up to 1, for each new row."""

    def at(times):
        faced = ((given < data.time.values) & (data.time.values <= times[:, None])) @ jumps
        return np.exp(-np.outer(np.exp(NEW.values @ params), faced))

    edges = np.unique(np.append(data.time, [given, 1]).clip(given, 1))
    return np.append(at(TIMES), at(edges[:-1]) @ np.diff(edges))


def computed(result, given):
    prediction = result.get_prediction(NEW, TIMES, given or None)
    table, mean = prediction.summary_frame(), prediction.restricted_mean(1)
    return np.append(table.survival, mean.restricted_mean), np.append(table.se, mean.se)


@pytest.mark.parametrize("given", [0, 0.35])
@pytest.mark.parametrize("tail_mass", [0, 0.02])
@pytest.mark.parametrize("weighting", ["stabilized", "unstabilized"])
def test_weighted_curves_against_the_jackknife(weighting, tail_mass, given):
    data = truncated(11, 36, grid=0.1).assign(o=0.0)
    exog, ones = data[["x", "b"]].values, np.ones(36)
    tied = data.time.values == data.time.values[:, None]

    def estimate(w):
        inverse = 1 / dense_weights.npmle(data, w)[1]
        rest = (w, inverse, weighting == "stabilized", "efron", tail_mass)
        b = dense_weights.root(lambda b: dense_weights.weighted_score(data, exog, b, *rest), [0, 0])
        beyond = tail_mass ** np.exp(exog @ b)
        at_risk = dense.faced(data, "efron", entry=False) + (beyond / (1 - beyond))[:, None]
        jumps = (
            tied @ (w * inverse) / tied.sum(axis=1) / ((w * inverse * np.exp(exog @ b)) @ at_risk)
        )
        return curves(data, b, jumps, given)

    result = tr.CoxIPW.from_formula(FORMULA, data, weighting=weighting, tail_mass=tail_mass).fit()
    values, se = computed(result, given)
    assert_allclose(values, estimate(ones), rtol=1e-7)
    assert_allclose(se, np.linalg.norm(derivative(estimate, ones), axis=0), rtol=1e-5)


@pytest.mark.parametrize("given", [0, 0.35])
def test_conditional_curves_against_the_full_information(given):
    data = truncated(4, 40, grid=0.1)
    exog, tied = data[["x", "b"]].values, data.time.values == data.time.values[:, None]

    def terms(theta):
        own = dense.conditional_terms(data, exog @ theta[:2], theta[2:], "efron", "zero")
        return own - theta[2:] + tied @ theta[2:] / tied.sum(axis=1)

    best = dense.maximise(lambda t: terms(t).sum(), np.append([0, 0], np.full(40, -2.0)))
    covariance = np.linalg.inv(
        -derivative(lambda t: dense.gradient(lambda u: terms(u).sum(), t), best)
    )
    slope = derivative(lambda t: curves(data, t[:2], np.exp(t[2:]), given), best)
    model = tr.CoxEM.from_formula(FORMULA, data)
    assert_allclose(
        computed(model.fit(), given)[1] ** 2, np.diag(slope.T @ covariance @ slope), 1e-5
    )
    influence = slope.T @ covariance @ dense.gradient(terms, best)
    robust = computed(model.fit(cov_type="sandwich"), given)[1]
    assert_allclose(robust, np.linalg.norm(influence, axis=1), rtol=1e-5)


@models
def test_every_model_predicts_with_intervals(model, kind, options):
    result = model.from_formula(FORMULA, truncated(1, 200, kind), **options).fit(
        cov_type="sandwich"
    )
    new = pd.concat([NEW, pd.DataFrame({"x": [np.nan], "b": [0]}, index=["r"])])
    prediction = result.get_prediction(new, TIMES, n_boot=30, rng=0)
    table = prediction.summary_frame()
    assert list(table.columns) == ["row", "time", "survival", "se", "lower", "upper"]
    assert_allclose(table.survival, result.predict_survival(new, TIMES).to_numpy().ravel("F"))
    assert table.tail(2).drop(columns=["row", "time"]).isna().all(axis=None)
    assert (
        np.diff(table.head(4).assign(a=0, b=1)[["a", "lower", "survival", "upper", "b"]]) > 0
    ).all()

    median = prediction.quantile(0.5).iloc[0]
    around = result.predict_survival(NEW, [median["quantile"] - 0.05, median["quantile"]])["p"]
    assert around.iloc[0] > 0.5 >= around.iloc[1]
    # In reversed time this curve falls below the upper limit's level only by assumption.
    by_assumption = model is tr.TransformationCox and kind == "right"
    assert median.lower < median["quantile"]
    assert np.isnan(median.upper) if by_assumption else median["quantile"] < median.upper
    area = result.predict_survival(NEW, np.arange(0.00025, 1, 0.0005)).mean()
    assert_allclose(prediction.restricted_mean(1).restricted_mean[:2], area, atol=5e-4)

    curve = result.predict_survival(NEW, [0.3, *TIMES])
    assert_allclose(result.predict_survival(NEW, [0.1, *TIMES], 0.3), curve / curve.iloc[0])
    ax = result.get_prediction(NEW, n_boot=5, rng=0).plot()
    assert [line.get_label() for line in ax.lines] == ["p", "q"]
    assert result.plot_forest().get_xlabel().startswith("Hazard")


@pytest.mark.parametrize(("model", "kind", "options"), MODELS[:3])
def test_analytic_and_bootstrap_agree_and_counts_are_rows(model, kind, options):
    data = truncated(2, 300, kind)
    result = model.from_formula(FORMULA, data).fit()
    resampled = result.get_prediction(NEW, TIMES, n_boot=200, rng=0).se
    assert_allclose(result.get_prediction(NEW, TIMES).se, resampled, rtol=0.25)
    fits = [
        model.from_formula(FORMULA, data, freq_weights="w"),
        model.from_formula(FORMULA, repeated(data)),
    ]
    first, second = (m.fit(cov_type="sandwich") for m in fits)
    assert_allclose(*(r.get_prediction(NEW, TIMES).se for r in (first, second)), rtol=1e-6)
    assert_allclose(*(r.proportional_hazards_test("rank") for r in (first, second)), rtol=1e-6)


def test_nobody_is_alive_past_the_end():
    result = tr.CoxEM.from_formula(FORMULA, truncated(1, 80)).fit()
    with pytest.raises(tr.DataError, match="nobody is alive"):
        result.predict_survival(NEW, [100], conditional_on=99)


@models
def test_standardised_curves_are_those_of_the_population(model, kind, options):
    def hazard(x, b, t):
        additive = model is tr.AdditiveHazards
        return t * (0.3 + 2 * x + b) if additive else 0.3 * t * np.exp(2 * x + b)

    rng, size = np.random.default_rng(0), 60_000
    x, b = rng.integers(2, size=size), rng.integers(2, size=size)
    data = pd.DataFrame({"x": x, "b": b, "time": rng.exponential(1 / hazard(x, b, 1)), "event": 1})
    data["left"], data["right"] = rng.uniform(-0.3, 1, size), np.inf
    expected = [np.exp(-hazard(x, value, 0.5)).mean() for value in (0, 1)]
    if kind == "double":
        data["right"] = data.left + rng.exponential(30, size) + 1
    if kind == "right":
        data = data.assign(time=50 - data.time, right=50 - data.left, left=-np.inf)
    seen = data.query("left <= time <= right")
    result = model.from_formula(FORMULA, seen, **options).fit(cov_type="none")
    times = [49.5] if kind == "right" else [0.5]
    standard = result.standardized_survival("b", [0, 1], times, n_boot=2, rng=0)
    values = standard.survival.iloc[0].to_numpy()
    assert_allclose(1 - values if kind == "right" else values, expected, atol=0.025)
    assert abs(np.exp(-hazard(seen.x, 0, 0.5)).mean() - expected[0]) > 0.05  # the sample's own
    assert_allclose(standard.difference().difference, values[1] - values[0])
    assert (standard.summary_frame().se > 0).all()
    assert len(standard.plot().lines) == 2
    with pytest.raises(tr.DataError, match="not among"):
        result.standardized_survival("event", [0, 1], times)


def test_standardised_curves_from_arrays():
    data = truncated(1, 100)
    by_formula = tr.CoxEM.from_formula(f"{FORMULA} + strata(g) + offset(o)", data).fit()
    response = tr.Surv(data.time, data.left, data.right)
    by_arrays = tr.CoxEM(response, data[["x", "b"]], strata=data.g, offset=data.o).fit()
    tables = [
        r.standardized_survival("b", [0, 1], TIMES, n_boot=9, rng=0).difference()
        for r in (by_formula, by_arrays)
    ]
    assert_allclose(*tables)


def test_likelihood_ratio():
    data = truncated(1, 100)

    def fit(terms, rows=data, model=tr.CoxEM):
        return model.from_formula(f"Surv(time, left, right) ~ {terms}", rows).fit()

    full, small = fit("x + b + o"), fit("I(x + b)")
    statistic = 2 * (full.llf - small.llf)
    assert_allclose(full.compare_lr_test(small), [statistic, stats.chi2.sf(statistic, 2), 2])
    assert full.compare_lr_test(fit("1")).df == 3
    with pytest.raises(tr.DataError, match="not nested"):
        full.compare_lr_test(fit("w"))
    with pytest.raises(tr.DataError, match="differ in their rows"):
        full.compare_lr_test(fit("x", data.head(90)))
    with pytest.raises(tr.EstimationError, match="no likelihood"):
        fit("x + b", model=tr.CoxIPW).compare_lr_test(fit("x", model=tr.CoxIPW))
