import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import truncreg as tr
from tests import dense, reference
from tests.samples import derivative, repeated, truncated
from truncreg.estimators.kendall.censoring import Censoring
from truncreg.estimators.newton import Control
from truncreg.estimators.transformation import search
from truncreg.estimators.transformation.latent_entry import latent_entry
from truncreg.estimators.transformation.truncated_regression import Data, NormalPoint, SlopeChanges

FORMULA = "Surv(time, left, event=event) ~ z1 + z2"
ESTIMATORS = ["cox2", "cox1", "kendall"]


@pytest.fixture(scope="module")
def data():
    return reference.load("sim_transformation.csv")


def fit(data, formula=FORMULA, cov_type="sandwich", **options):
    return tr.TransformationCox.from_formula(formula, data, **options).fit(cov_type=cov_type)


def uncensored(data, at):
    """The chance of being uncensored just before each row's `at`, within its stratum."""
    time, left, censored = data.time.values, data.left.values, data.event.values == 0
    same = dense.same_stratum(data)
    later = (time[:, None] > time) | ((time[:, None] == time) & censored[:, None])
    at_risk = (later & (left[:, None] <= time) & same).sum(axis=0)
    tied = (time[:, None] == time) & censored & same
    at_risk -= np.tril(tied, -1).sum(axis=1)  # those censored together leave one at a time
    return np.exp(-1.0 * ((time < at[:, None]) & same) @ (censored / np.maximum(at_risk, 1)))


def dense_fit(data, a, names, terms=None, stabilized=True, step=0):
    weights = 1 / uncensored(data, data.time.values)
    events = data.assign(
        w=weights, left=(data.left - step / 2 + a * data.time) / (1 + a), right=np.inf
    )
    events = events.query("event == 1")
    exog = np.column_stack([events[names], *([] if terms is None else terms(events.left.values))])
    offset, w = (np.log(events.w.values), None) if stabilized else (0, events.w.values)
    return dense.maximise(
        lambda b: dense.partial_loglik(events, exog @ b + offset, "efron", w),
        np.zeros(exog.shape[1]),
    )


def tertiles(x):
    low, high = np.quantile(x, [1 / 3, 2 / 3], method="inverted_cdf")
    return [x <= low, (low < x) & (x <= high)]


def test_censoring_distribution():
    data = truncated(1, 80, "left", grid=0.125).eval("stratum = g")
    sample = tr.CoxPH.from_formula("Surv(time, left, event=event) ~ strata(g)", data)._sample
    for at in (data.time.values, data.time.values - 0.3):
        assert_allclose(Censoring(sample).survival(at, data.g.values), uncensored(data, at))


@pytest.mark.filterwarnings("ignore:The model's censoring assumptions")
@pytest.mark.parametrize("weighting", ["stabilized", "unstabilized"])
def test_fixed_a_against_equation_5(weighting):
    data = truncated(1, 80, "left", grid=0.125).eval("stratum = g")
    result = fit(
        data, "Surv(time, left, event=event) ~ x + b + strata(g)", a=-0.5, weighting=weighting
    )
    assert_allclose(
        result.params,
        dense_fit(data, -0.5, ["x", "b"], None, weighting == "stabilized", 0.125),
        1e-7,
    )
    latent = 2 * data.left - data.time
    assert_allclose(result.latent_left, latent.where(data.event == 1))
    assert "hold a and the weights fixed" in str(result.summary())


@pytest.mark.parametrize(
    ("name", "forward", "back"), [("log", np.log, np.exp), ("exp", np.exp, np.log)]
)
def test_transforms(name, forward, back):
    time, left = np.array([1.0, 2.0]), np.array([0.9, 1.5])
    expected = back((forward(left) - 0.3 * forward(time)) / 0.7)
    assert_allclose(latent_entry(time, left, -0.3, name), expected)


def test_cox1_solves_its_equation(data):
    result = fit(data, estimator="cox1")
    below, above = (
        dense_fit(data, result.a + s, ["z1", "z2"], lambda x: [x]) for s in (-1e-4, 1e-4)
    )
    assert below[2] * above[2] < 0
    assert_allclose(result.params, dense_fit(data, result.a, ["z1", "z2"], lambda x: [x])[:2], 1e-7)
    at = result.params.values + 0.1
    assert_allclose(result.model.score(at), derivative(result.model.loglike, at), rtol=1e-6)
    assert_allclose(result.model.hessian(at), derivative(result.model.score, at), rtol=1e-5)


def test_cox2_minimises_its_norm(data):
    result = fit(data, keep_terms=True)
    assert_allclose(result.params, dense_fit(data, result.a, ["z1", "z2"], tertiles), atol=1e-7)
    assert_allclose(result.params.iloc[:2], fit(data).params)
    others = [dense_fit(data, a, ["z1", "z2"], tertiles)[2:] for a in (-0.7, -0.4, -0.3, 0, 0.5)]
    assert np.linalg.norm(result.params.iloc[2:]) < np.linalg.norm(others, axis=1).min()
    assert list(result.wald_test_terms().table.index) == list(result.params.index)
    assert result.predict_survival(data.head(2), [0.5]).shape == (1, 2)


def test_kendall_changes_sign_at_its_estimate(data):
    a, time = fit(data, estimator="kendall").a, data.time.values

    def numerator(a):
        latent = (data.left.values + a * time) / (1 + a)
        w = data.event.values * uncensored(data, latent) / uncensored(data, time)
        comparable = np.maximum.outer(latent, latent) <= np.minimum.outer(time, time)
        return (
            w
            @ (
                np.sign(np.subtract.outer(time, time) * np.subtract.outer(latent, latent))
                * comparable
            )
            @ w
        )

    assert numerator(a - 1e-5) * numerator(a + 1e-5) < 0


def test_own_basis(data):
    result = fit(data, basis=[lambda x: x, np.square], keep_terms=True)
    assert_allclose(
        result.params, dense_fit(data, result.a, ["z1", "z2"], lambda x: [x, x**2]), 1e-6
    )
    assert fit(data, basis=lambda x: np.column_stack([x, x**2])).a == pytest.approx(result.a)
    with pytest.raises(tr.DataError, match="basis"):
        fit(data, basis=lambda x: x[:3])


def test_zero_is_the_cox_model():
    data, formula = truncated(2, 100, grid=0.1), "Surv(time, left) ~ x + b + strata(g)"
    result, plain = (
        fit(data, formula, a=0),
        tr.CoxPH.from_formula(formula, data).fit(cov_type="sandwich"),
    )
    assert_allclose(result.summary_frame(), plain.summary_frame(), rtol=1e-8)
    assert_allclose(result.baseline_cumulative_hazard, plain.baseline_cumulative_hazard, rtol=1e-8)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("segments", [1, 2])
@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
def test_right_truncation_is_the_mirror_image(data, estimator, segments):
    events, options = data.query("event == 1"), {"estimator": estimator, "segments": segments}
    mirrored = events.assign(time=10 - events.time, right=10 - events.left)
    left, right = (
        fit(events, **options),
        fit(mirrored, "Surv(time, right=right) ~ z1 + z2", **options),
    )
    assert_allclose(right.summary_frame(), left.summary_frame(), rtol=1e-6)
    assert_allclose(right.a, left.a, atol=1e-6)
    assert_allclose(right.latent_left, 10 - left.latent_left, rtol=1e-6)
    times, new = np.array([0.3, 0.6]), events.head(3)
    assert_allclose(
        right.predict_survival(new, 10 - times), 1 - left.predict_survival(new, times), 1e-6
    )
    assert right.predict_survival(new, [0, 11]).to_numpy().tolist() == [[1] * 3, [0] * 3]
    at_zero = right.predict_survival({"z1": 0, "z2": 0})[0]
    assert_allclose(np.exp(-right.baseline_cumulative_hazard), at_zero)
    assert "LONGER time" in " ".join(str(right.summary()).split())


def test_segments_have_their_own_a(data):
    events = data.query("event == 1")
    result = fit(events, estimator="cox1", segments=[0.5])
    parts = [fit(part, estimator="cox1").a for _, part in events.groupby(events.time > 0.5)]
    assert_allclose(result.a, parts, atol=1e-5)
    assert list(result.a.index) == ["a, time in (-inf, 0.5]", "a, time in (0.5, inf]"]
    assert_allclose(fit(events, a=[-0.2, -0.2], segments=2).params, fit(events, a=-0.2).params)


@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
@pytest.mark.parametrize("estimator", ESTIMATORS)
@settings(max_examples=6)
@given(st.integers(0, 10**6))
def test_counts_order_shift_and_scale(estimator, seed):
    data, formula = (
        truncated(seed, 150, "left"),
        "Surv(time, left, event=event) ~ x + b + strata(g)",
    )
    other = repeated(data).sample(frac=1, random_state=seed)
    other = other.assign(time=other.time * 365 + 9, left=other.left * 365 + 9, x=other.x + 100)
    first, second = (
        fit(data, formula, estimator=estimator, freq_weights="w"),
        fit(other, formula, estimator=estimator),
    )
    assert_allclose(
        [first.a, *first.params, *first.bse], [second.a, *second.params, *second.bse], atol=1e-5
    )


def test_bootstrap_estimates_a_afresh(data):
    result = tr.TransformationCox.from_formula(FORMULA, data).fit(n_boot=40, rng=0)
    ((low, high),) = result.a_conf_int().to_numpy()
    assert -1 < low < result.a < high < low + 1
    assert f"{low:.4f}" in str(result.summary())


def test_searches():
    assert search.find_root(lambda u: (u + 0.6) * (u - 2.5)) == (
        pytest.approx(-0.6, abs=1e-6),
        "found",
    )
    assert search.find_root(lambda u: 1 + abs(u - 1)) == (1, "no root")
    assert search.minimise(lambda u: np.nan if u > 0 else abs(u + 1.1)).u == pytest.approx(
        -1.1, abs=0.01
    )
    assert search.minimise(np.exp).status == "edge"
    with pytest.raises(tr.EstimationError):
        search.minimise(lambda u: np.nan)


def test_extreme_dependence_warns():
    rng = np.random.default_rng(0)
    time, latent, a = rng.uniform(1, 2, 400), rng.uniform(0, 1, 400), -0.98
    with pytest.warns(tr.TruncationWarning, match="near -1"):
        tr.TransformationCox(tr.Surv(time, (1 + a) * latent - a * time), estimator="kendall").fit(
            cov_type="none"
        )


def test_refusals(data):
    with pytest.raises(tr.DataError, match="Use CoxEM"):
        fit(truncated(1), "Surv(time, left, right) ~ x")
    with pytest.raises(tr.DataError, match="Use CoxPH"):
        fit(data, "Surv(time) ~ z1")
    with pytest.raises(tr.DataError, match="positive"):
        fit(truncated(1), "Surv(time, left) ~ x", transform="log")
    with pytest.raises(tr.DataError, match="fewer segments"):
        fit(data, segments=[99])
    with pytest.raises(ValueError, match="basis is used only"):
        fit(data, estimator="kendall", basis=np.square)
    with pytest.raises(ValueError, match="strictly between -1"):
        fit(data, a=-1)


@pytest.mark.parametrize("terms", ["tertiles", "linear"])
def test_residual_dependence_is_a_fit_with_entry_terms(data, terms):
    columns = tertiles(data.left) if terms == "tertiles" else [data.left]
    names = [f"e{k}" for k in range(len(columns))]
    wider = data.assign(**dict(zip(names, columns, strict=True)))
    small, large = (tr.CoxPH.from_formula(f, wider) for f in (FORMULA, "+".join([FORMULA, *names])))
    test = small.fit().residual_dependence_test(terms)
    assert_allclose(test.params, large.fit().params[names], rtol=1e-6)
    assert_allclose(
        [test.statistic, test.df], [2 * (large.fit().llf - small.fit().llf), len(names)]
    )
    robust = large.fit(cov_type="sandwich").wald_test(", ".join(names))
    assert_allclose(
        small.fit(cov_type="sandwich").residual_dependence_test(terms).pvalue, robust.pvalue, 1e-5
    )
    assert test.pvalue < 0.01 < fit(data).residual_dependence_test(terms, n_boot=20, rng=0).pvalue


def test_truncated_regression():
    rng = np.random.default_rng(0)
    time = rng.uniform(2, 4, 30_000)
    gap = 0.5 * time - 0.5 + np.maximum(time - 3, 0) + rng.normal(0, 0.6, len(time))
    time, gap = time[gap > 0], gap[gap > 0]
    sample = tr.CoxPH(tr.Surv(time, time - gap))._sample
    estimate = SlopeChanges(np.array([3.0]), "linear", 4, 3, 1).fit(sample, Control(200, 1e-4))
    assert estimate.trace.converged
    assert estimate.params[0] == pytest.approx(1, abs=0.2)

    data = Data(np.vstack([np.ones(50), time[:50]]), gap[:50], np.ones(50))
    at = np.array([-1, 1, 1.5])

    def loglik(x):
        mean, sd = x[:2] @ data.basis / x[2], 1 / x[2]
        return stats.truncnorm.logpdf(gap[:50], -mean / sd, np.inf, mean, sd).sum()

    score = derivative(loglik, at)
    hessian = derivative(lambda x: derivative(loglik, x, 1e-4), at, 1e-4)
    assert_allclose(
        NormalPoint(data, at).step().params, np.linalg.solve(-hessian, score), rtol=1e-3
    )


def test_goodness_of_fit_sees_a_change_in_a():
    rng = np.random.default_rng(1)
    time, latent = rng.uniform(1, 3, 1500), rng.normal(0, 0.3, 1500)
    frame = pd.DataFrame({"time": time, "latent": latent, "z": rng.normal(size=1500)}).query(
        "latent < time"
    )
    tables = []
    for a in (-0.3, np.where(frame.time < 2, -0.3, 0.5)):
        frame["left"] = (1 + a) * frame.latent - a * frame.time
        result = fit(frame, "Surv(time, left) ~ z", estimator="kendall")
        tables.append(result.goodness_of_fit(n_boot=25, rng=0))
    assert tables[0].df.tolist() == [1, 1, 2, 2, 2]
    assert tables[0].pvalue.min() > 0.01
    assert tables[1].pvalue[1]["equal a, 1 breakpoint"] < 0.001
    assert tables[1].pvalue[1]["equal slopes, 2 breakpoints"] < 0.001


def test_plots(data):
    result = fit(data, estimator="cox1")
    curve, chosen = result.plot_objective().lines[:2]
    assert chosen.get_xdata()[0] == pytest.approx(result.a)
    assert abs(chosen.get_ydata()[0]) < 0.01 * np.nanmax(np.abs(curve.get_ydata()))
    points, events = (
        result.plot_dependence().collections[0].get_offsets(),
        data.query("event == 1").sort_values("time"),
    )
    assert_allclose(points, np.column_stack([events.time, events.time - events.left]))


def monthly(a, closed, n=6000):
    """Survival at 12 months is 0.5 when z is 0."""
    rng = np.random.default_rng(0)
    z = rng.integers(2, size=6 * n)
    time = 17.3 * rng.exponential(np.exp(-0.7 * z))
    left = (1 + a) * rng.uniform(-6, 24, len(z)) - a * time
    rows = pd.DataFrame({"time": np.ceil(time), "left": np.ceil(left), "z": z})
    return rows.query("left <= time" if closed == "both" else "left < time").head(n)


@pytest.mark.parametrize("closed", ["both", "right"])
@pytest.mark.parametrize("a", [-0.3, 0, 0.3])
def test_curves_on_a_grid(a, closed):
    result = fit(monthly(a, closed), f"Surv(time, left, closed='{closed}') ~ z", "none")
    assert result.a == pytest.approx(a, abs=0.05)
    assert result.predict_survival({"z": 0}, 12).iloc[0, 0] == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    "response",
    [
        "Surv(time, left)",
        "Surv(time, left, closed='right')",
        "Surv(-time, right=-left)",
        "Surv(-time, right=-left, closed='left')",
    ],
)
def test_curves_on_a_grid_are_continuous_in_a(response):
    rows = monthly(0, "right" if "closed" in response else "both", 500)
    curves = [
        fit(rows, f"{response} ~ z", "none", a=a).predict_survival({"z": 0})
        for a in (-1e-6, 0, 1e-6)
    ]
    assert_allclose(curves[0], curves[1])
    assert_allclose(curves[2], curves[1])
