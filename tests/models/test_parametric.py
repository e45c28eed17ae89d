"""The parametric fits: against a dense likelihood and R, and what they must be invariant to."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import truncreg as tr
from tests import dense_parametric as dense
from tests.samples import derivative, repeated

REFERENCE = Path(__file__).parent.parent / "reference"
RESPONSE = "Surv(time, left, right, event, until=until)"
WEIBULL, LOGNORMAL = ("PH", "weibull"), ("AFT", "lognormal")
NEW = pd.DataFrame({"x": [0, 1], "z": [0.5, -1.0], "o": [0.0, 0.2]})
# For fits of a wrong family, and for mixed(), whose censoring depends on the time.
misfits = pytest.mark.filterwarnings("ignore:The .* family fits much better")
each_family = pytest.mark.parametrize("key", dense.TRUTH, ids="-".join)


def mixed(key, rounding="none", n=300):
    """Exact, right, left and interval-censored rows, with every kind of window."""
    rng = np.random.default_rng(3)
    data, row = dense.windows(key, n, rng), np.arange(n)
    data["until"] = np.where(row % 5 == 1, data.after, data.time)
    data["event"] = 1 * (
        (row % 5 != 2) | (data.right - data.time < 1.5) | (data.left > data.time / 2)
    )
    data["time"] = data.time.mask(row % 5 == 1, data.before).mask(data.event == 0, data.time / 2)
    data.loc[row % 10 == 3, "time"] = 0.0
    data.loc[row % 3 == 0, "right"], data.loc[row % 4 == 0, "left"] = np.inf, -np.inf
    if rounding != "none":
        data[["time", "until", "left", "right"]] = np.floor(
            data[["time", "until", "left", "right"]]
        )
    extra = {"z": rng.normal(1, 1, n), "o": rng.normal(0.3, 0.1, n), "w": rng.integers(1, 4, n)}
    return data.assign(id=row // 2, **extra)


def full(key, data, rounding="none", **options):
    ancillary = None if key[1] == "exponential" else "z"
    formula = f"{RESPONSE} ~ x + offset(o)"
    return dense.model(key, formula, data, ancillary=ancillary, rounding=rounding, **options)


def law(key, params, data):
    params = np.append(params, [0, 0])
    m, s = params[0] + params[1] * data.x + data.o, params[2] + params[3] * data.z
    return dense.distribution(*key, m.to_numpy(), s.to_numpy())


@each_family
@pytest.mark.parametrize("rounding", ["none", "floor", "both"])
def test_the_likelihood_and_its_derivatives(key, rounding):
    data = mixed(key, rounding)
    model = full(key, data, rounding)
    result = model.fit()
    assert result.converged
    assert_allclose(result.llf, dense.loglike(law(key, result.params, data), data, rounding), 1e-10)
    assert np.abs(model.score(result.params) * result.bse).max() < 1e-7
    assert_allclose(result.cov_params(), np.linalg.inv(-model.hessian(result.params)), 1e-7)
    away = (result.params + result.bse).to_numpy()
    assert_allclose(model.score(away), derivative(model.loglike, away), 1e-6, 1e-5)
    assert_allclose(model.hessian(away), derivative(model.score, away), 1e-6, 1e-5)


@pytest.mark.parametrize("family", ["weibull", "lognormal", "loglogistic"])
def test_against_survreg(family):
    wanted = pd.read_csv(REFERENCE / "survreg.csv").query("family == @family")
    data = pd.read_csv(REFERENCE / "data" / "sim_additive.csv")
    data = data.assign(
        low=data.time.where(data.event == 0, data.time // 0.5 / 2), id=data.index // 4
    )
    formula = "Surv(low, event=event, until=low + 0.5) ~ z1 + offset(z2 / 5)"
    result = tr.ParametricAFT.from_formula(formula, data, family=family).fit()
    assert_allclose([result.params, result.bse], [wanted.coef, wanted.se], atol=1e-7)
    assert_allclose(result.llf, wanted.llf)
    formula = "Surv(time, event=event) ~ z1 + cluster(id)"
    robust = tr.ParametricAFT.from_formula(formula, data, family=family).fit()
    assert_allclose(robust.bse, wanted.cluster_se, atol=1e-7)
    formula, options = "Surv(time, event=event) ~ z1", {"family": family, "weights": 0.5 + data.z2}
    weighted = tr.ParametricAFT.from_formula(formula, data, **options).fit()
    assert_allclose(weighted.bse, wanted.weighted_se, atol=1e-7)
    assert not hasattr(weighted, "aic")


@each_family
@misfits
def test_counts_and_row_order(key):
    data = mixed(key, "floor")
    counted = full(key, data, "floor", freq_weights="w").fit(cov_type="sandwich")
    written = full(key, repeated(data).sample(frac=1, random_state=0), "floor").fit(
        cov_type="sandwich"
    )
    assert_allclose(counted.summary_frame(), written.summary_frame(), rtol=1e-6, atol=1e-9)
    assert_allclose(counted.share_outside, written.share_outside)


@each_family
@pytest.mark.parametrize("unit", [1e-10, 1e10])
def test_units_of_time_and_of_covariates(key, unit):
    data, formula = mixed(key), f"{RESPONSE} ~ x + z"
    other = data.assign(z=data.z * 1e-3 + 1e3)
    other[["time", "until", "left", "right"]] *= unit
    first, second = (dense.model(key, formula, d).fit() for d in (data, other))
    assert_allclose(second.tvalues[["x", "z"]], first.tvalues[["x", "z"]], rtol=1e-6)
    assert_allclose(
        second.predict_mean(other[:3])["mean"], unit * first.predict_mean(data[:3])["mean"], 1e-6
    )


def test_steps_and_open_ends():
    data = mixed(LOGNORMAL, "both")
    days = full(LOGNORMAL, data, "both").fit()
    tenths = data.assign(left=data.left - 1, right=data.right + 1)
    tenths[["time", "until", "left", "right"]] *= 0.1
    formula = "Surv(time, left, right, event, until=until, closed='neither') ~ x + offset(o)"
    other = dense.model(LOGNORMAL, formula, tenths, ancillary="z", rounding="both", step=0.1).fit()
    assert_allclose(other.params, days.params + np.array([np.log(0.1), 0, 0, 0]), atol=1e-8)
    assert_allclose(other.llf, days.llf)


def test_split_rows_change_nothing():
    data = tr.datasets.load_channing().query("left < time").reset_index(names="id")
    middle = (data.left + data.time) / 2
    split = pd.concat([data.assign(time=middle, event=0), data.assign(left=middle)])
    formula = "Surv(time, left, event=event, closed='right') ~ sex + cluster(id)"
    whole, parts = (tr.ParametricPH.from_formula(formula, d).fit() for d in (data, split))
    assert_allclose([parts.params, parts.bse], [whole.params, whole.bse], rtol=1e-7)
    with pytest.raises(tr.DataError, match="as different people"):
        tr.ParametricAFT.from_formula(formula, split)
    with pytest.raises(tr.DataError, match="as different people"):
        tr.ParametricPH.from_formula(
            formula, split.assign(time=2 * split.time, left=2 * split.left), rounding="floor"
        )


@each_family
def test_curves_and_their_errors(key):
    result, times = full(key, mixed(key)).fit(), np.array([0.5, 4.0, 14.0])
    fitted, column = law(key, result.params, NEW), times[:, None]
    assert_allclose(result.predict_survival(NEW, times), fitted.sf(column))
    assert_allclose(result.predict_density(NEW, times), fitted.pdf(column))
    assert_allclose(result.predict_hazard(NEW, times), fitted.pdf(column) / fitted.sf(column))
    assert_allclose(result.predict(NEW), result.params.iloc[0] + result.params["x"] * NEW.x + NEW.o)

    def errors(quantity):
        slopes = derivative(lambda p: quantity(law(key, p, NEW)), result.params.to_numpy())
        return np.sqrt(np.einsum("i...,ij,j...->...", slopes, result.cov_params(), slopes))

    later = result.get_prediction(NEW, times[1:], conditional_on=2)
    assert_allclose(later.se, errors(lambda d: d.sf(column[1:]) / d.sf(2)), rtol=1e-5)
    assert_allclose(later.quantile(0.3)["quantile"], fitted.isf(0.7 * fitted.sf(2)))
    mean, area = result.predict_mean(NEW), result.get_prediction(NEW).restricted_mean(1e5)
    assert_allclose(mean["mean"], fitted.mean(), rtol=1e-7)
    assert_allclose(area[["restricted_mean", "se"]], mean[["mean", "se"]], rtol=1e-4)
    table = result.distribution_parameters(NEW).query("parameter == 'median'")
    assert_allclose(
        [table.estimate, table.se], [fitted.median(), errors(lambda d: d.median())], 1e-5
    )


def test_values_at_zero_and_for_incomplete_rows():
    key, new = ("PH", "gompertz"), NEW.assign(z=[0.5, np.nan])
    result = full(key, mixed(key)).fit()
    at_zero = np.exp(result.params["Intercept"])
    assert_allclose(result.predict_hazard(new, [-1, 0]), [[0, np.nan], [at_zero, np.nan]])
    assert_allclose(result.predict_survival(new, [-1, 0, np.inf]).T, [[1, 1, 0], [np.nan] * 3])
    assert result.predict_mean(new).isna().all(axis=1).tolist() == [False, True]


@pytest.mark.parametrize("key", [WEIBULL, ("PH", "gompertz"), ("AFT", "gamma")], ids="-".join)
@misfits
def test_profile_limits_invert_the_likelihood_ratio(key):
    model = dense.model(key, f"{RESPONSE} ~ z", mixed(key, n=80))
    result = model.fit()
    for k, limits in enumerate(result.conf_int(0.1, "profile").to_numpy()):
        assert limits[0] < result.params.iloc[k] < limits[1]
        for limit in limits:
            best = optimize.minimize(
                lambda free, k=k, limit=limit: -model.loglike(np.insert(free, k, limit)),
                np.delete(result.params.to_numpy(), k),
                jac=lambda free, k=k, limit=limit: (
                    -np.delete(model.score(np.insert(free, k, limit)), k)
                ),
            )
            assert_allclose(2 * (result.llf + best.fun), stats.chi2.isf(0.1, 1), atol=1e-5)


def test_a_profile_allows_for_clusters():
    data, formula = mixed(LOGNORMAL), f"{RESPONSE} ~ x + cluster(id)"
    once, twice = (dense.model(LOGNORMAL, formula, pd.concat([data] * k)).fit() for k in (1, 2))
    assert_allclose(twice.conf_int(method="profile"), once.conf_int(method="profile"), atol=1e-6)


def test_each_row_has_its_own_condition():
    result = full(WEIBULL, mixed(WEIBULL)).fit()
    both = result.get_prediction(NEW, [6], conditional_on=[1, 4]).restricted_mean(9)
    second = result.get_prediction(NEW[1:], [6], conditional_on=4).restricted_mean(9)
    assert_allclose(both.iloc[1, 2:].astype(float), second.iloc[0, 2:].astype(float), rtol=1e-6)


@misfits
def test_tests_by_term_and_by_likelihood():
    data = mixed(WEIBULL)
    large = full(WEIBULL, data).fit()
    small = full(("PH", "exponential"), data).fit()
    test = large.compare_lr_test(small)
    assert (test.df, large.model_test().df) == (2, 2)
    assert_allclose(test.statistic, 2 * (large.llf - small.llf))
    terms = large.wald_test_terms().table.statistic
    assert_allclose(terms[["x", "log_shape:z"]], large.tvalues[["x", "log_shape:z"]] ** 2)
    misplaced = dense.model(WEIBULL, f"{RESPONSE} ~ z + offset(o)", data).fit()
    with pytest.raises(tr.DataError, match="not nested"):
        large.compare_lr_test(misplaced)
    with pytest.raises(tr.DataError, match="same model, family"):
        large.compare_lr_test(full(("PH", "gompertz"), data).fit())
    with pytest.raises(tr.DataError, match="differ in their rows"):
        large.compare_lr_test(full(("PH", "exponential"), data.assign(until=data.until + 1)).fit())


def test_the_bootstrap_and_standardised_curves():
    data = mixed(LOGNORMAL)
    model = full(LOGNORMAL, data)
    plain, drawn = model.fit(), model.fit(cov_type="bootstrap", n_boot=100, rng=1)
    assert_allclose(drawn.bse, plain.bse, rtol=0.25)
    assert (np.abs(drawn.bootstrap_params.mean() - plain.params) < 0.5 * plain.bse).all()
    assert_allclose(drawn.get_prediction(NEW, [5]).se, plain.get_prediction(NEW, [5]).se, rtol=0.25)
    own = law(LOGNORMAL, plain.params, data)
    weights = 1 / (own.sf(data.left) - own.sf(data.right))
    wanted = np.average(law(LOGNORMAL, plain.params, data.assign(z=2.0)).sf(5), weights=weights)
    assert_allclose(plain.standardized_survival("z", [2.0], [5], n_boot=2, rng=0).survival, wanted)


@misfits
def test_only_effects_get_ratios():
    data = mixed(WEIBULL)
    hazards = dense.model(WEIBULL, f"{RESPONSE} ~ x + z", data, ancillary="z").fit()
    times = dense.model(LOGNORMAL, f"{RESPONSE} ~ x + z", data, ancillary="z").fit()
    assert hazards.summary_frame().hazard_ratio.dropna().index.tolist() == ["x"]
    assert times.summary_frame().time_ratio.dropna().index.tolist() == ["x", "z"]
    assert "changes with time" in " ".join(hazards.summary().notes)
    assert "nan" not in str(times.summary())
    both = tr.compare({"PH": hazards, "AFT": times})
    assert both.effects == {"PH": "hazard ratio", "AFT": "time ratio"}
    assert both.summary_frame().index.tolist() == ["x", "z"]
    assert [label.get_text() for label in hazards.plot_forest().get_yticklabels()] == ["x"]


def test_the_share_outside_every_window():
    left, right = np.repeat([2, 5], 30), np.repeat([4, 9], 30)
    time = np.r_[3.9 - 1.8 * np.linspace(0, 1, 30) ** 2, 5.1 + 3.8 * np.linspace(0, 1, 30) ** 2]
    result = tr.ParametricAFT(tr.Surv(time, left=left, right=right), family="lognormal").fit()
    cdf = dense.distribution(*LOGNORMAL, *result.params).cdf
    assert_allclose(result.share_outside, 1 - (cdf(4) - cdf(2)) - (cdf(9) - cdf(5)))
    assert f"{cdf(5) - cdf(4):.1%} between them" in " ".join(result.summary().notes)


@misfits
def test_arrays_missing_values_and_saving():
    data = mixed(LOGNORMAL)
    response = tr.Surv(data.time, data.left, data.right, data.event, until=data.until)
    arrays = tr.ParametricAFT(response, data[["x", "z"]], ancillary="z").fit()
    formula = tr.ParametricAFT.from_formula(f"{RESPONSE} ~ x + z", data, ancillary="z").fit()
    assert_allclose(
        arrays.predict_survival([[0, 0.5], [1, -1]], [3]), formula.predict_survival(NEW, [3])
    )
    holed = data.assign(z=data.z.mask(data.index < 20))
    dropped, kept = (
        tr.ParametricAFT.from_formula(f"{RESPONSE} ~ center(o)", d, ancillary="scale(z)").fit()
        for d in (holed, data[20:])
    )
    assert_allclose(dropped.params, kept.params)
    assert dict(dropped.summary().facts)["Dropped, missing:"] == "20"
    for result in (arrays, dropped):
        for remove_data in (False, True):
            result.save(stream := io.BytesIO(), remove_data)
            loaded = tr.ParametricAFTResults.load(io.BytesIO(stream.getvalue()))
            assert str(loaded.summary()) == str(result.summary())
            assert_allclose(loaded.predict_mean(NEW), result.predict_mean(NEW))


@pytest.mark.parametrize("kind", ["exact", "intervals", "rounded"])
@misfits
def test_plot_fit_agrees_only_with_the_right_family(kind):
    rng, options = np.random.default_rng(0), {}
    data, response = dense.windows(LOGNORMAL, 3000, rng), "Surv(time, left, right)"
    if kind == "intervals":
        response = "Surv(before, left, right, until=after)"
    if kind == "rounded":
        data, response = dense.outbreak(LOGNORMAL, 3000, rng), "Surv(time, right=right)"
        options = {"rounding": "both"}

    def gap(key):
        result = dense.model(key, f"{response} ~ x", data, **options).fit()
        npmle, fitted = result.plot_fit(conditional_on=1).lines
        x, y = npmle.get_data()
        if kind != "rounded":  # a smooth curve passes through the middle of each step
            x, y = x[1:], (y[1:] + y[:-1]) / 2
        return np.abs(np.interp(x, *fitted.get_data()) - y).mean()

    # Sampling error alone makes the gap about 0.01.
    assert gap(LOGNORMAL) < 0.025 < gap(("PH", "exponential"))


def test_compare_families():
    data, formula = (
        dense.outbreak(LOGNORMAL, 2000, np.random.default_rng(0)),
        "Surv(time, right=right) ~ x",
    )
    table = tr.compare_families(formula, data, rounding="both")
    assert len(table) == 7 and table.aic.round(6).is_monotonic_increasing
    assert table.index[0] == ("ParametricAFT", "lognormal")
    assert table.aic.iloc[0] == dense.model(LOGNORMAL, formula, data, rounding="both").fit().aic
    with pytest.warns(tr.TruncationWarning, match="Some families failed"):
        aids = tr.compare_families("Surv(time, right=right) ~ 1", tr.datasets.load_aids())
    assert aids.status.tolist() == ["warned"] + ["failed"] * 6
    assert aids.aic[1:].isna().all()


def test_many_equal_rows_match_their_counts():
    data = dense.outbreak(LOGNORMAL, 25_000, np.random.default_rng(0))
    data["z"] = data.x.mask(data.index < 7)
    formula, options = "Surv(time, right=right) ~ x", {"rounding": "both", "ancillary": "z"}
    rows = dense.model(LOGNORMAL, formula, data, **options).fit()
    table = data.value_counts().reset_index()
    counts = dense.model(LOGNORMAL, formula, table, freq_weights="count", **options).fit()
    assert dict(rows.summary().facts)["Dropped, missing:"] == "7"
    assert_allclose(
        rows.summary_frame(method="profile"), counts.summary_frame(method="profile"), 1e-6, 1e-9
    )
    with pytest.warns(tr.TruncationWarning, match="few weights"):  # those of the last day
        curves = [r.standardized_survival("x", [0], [5], n_boot=2, rng=0) for r in (rows, counts)]
    assert_allclose(curves[0].survival, curves[1].survival)
