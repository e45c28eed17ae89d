import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import truncreg as tr
from tests.dense_weights import root
from tests.samples import derivative, truncated
from truncreg.kernels import pair_grid

FORMULA = "Surv(time, left, event=event) ~ x + b"
ESTIMATORS = ["conditional", "pairwise", "combined", "gmm"]


def fit(data, formula=FORMULA, **options):
    return tr.AdditiveHazards.from_formula(formula, data, **options).fit()


def cohort(seed, n, x=None):
    rng = np.random.default_rng(seed)
    size = 6 * n
    x, b = rng.random(size) if x is None else x(rng, size), rng.integers(2, size=size)
    time, left = rng.exponential(1 / (1 + x + 0.5 * b)), rng.uniform(0, 2, size)
    end = left + rng.exponential(2, size)
    data = {"time": np.minimum(time, end), "left": left, "event": time <= end, "x": x, "b": b}
    return {name: values[time >= left][:n] for name, values in data.items()}


class Dense:
    """The paper's section 2, with its own normalisation."""

    def __init__(self, data):
        self.z, self.n = data[["x", "b"]].to_numpy(float), len(data)
        self.time, self.entry, self.event = (
            data.time.values,
            data.left.clip(0).values,
            data.event.values,
        )
        self.knots = np.unique([self.time, self.entry])
        self.during = (self.entry[:, None] <= self.knots[:-1]) & (
            self.time[:, None] >= self.knots[1:]
        )
        self.at = (self.entry[:, None] <= self.time) & (self.time[:, None] >= self.time)
        self.mean = self.during.T @ self.z / self.during.sum(axis=0)[:, None]
        self.gaps = (self.z[:, None] - self.mean) * self.during[..., None]
        self.b2 = np.einsum("ika,ikb,k->ab", self.gaps, self.gaps, np.diff(self.knots)) / self.n
        self.event_mean = self.at.T @ self.z / self.at.sum(axis=0)[:, None]
        self.residuals = (self.z - self.event_mean) * self.event[:, None]
        self.b1 = self.residuals.T @ self.residuals / self.n
        self.rho = (self.z[:, None] - self.z) * (self.entry[:, None] - self.entry)[..., None]

    def phi(self, b):
        return self.residuals.mean(axis=0) - self.b2 @ b

    def phi_rows(self, b):
        jumps = self.at * self.event / self.at.sum(axis=0)
        faced = np.einsum("ij,ija->ia", jumps, self.z[:, None] - self.event_mean)
        return (
            self.residuals
            - faced
            - np.einsum("ika,ik,k->ia", self.gaps, self.gaps @ b, np.diff(self.knots))
        )

    def psi_rows(self, b):
        return -(self.rho * special.expit(self.rho @ b)[..., None]).sum(axis=1) / (self.n - 1)

    def psi(self, b):
        return self.psi_rows(b).mean(axis=0)

    def v1(self, b):
        return 4 * self.psi_rows(b).T @ self.psi_rows(b) / (self.n - 1)

    def v2(self, b):
        return -derivative(self.psi, b)

    def baseline(self, b, t):
        jumps = (self.event / self.at.sum(axis=0)) @ (self.time <= t)
        return jumps - (self.mean @ b) @ np.diff(np.minimum(self.knots, t))


@pytest.fixture(scope="module")
def data():
    return truncated(1, 90, "left", grid=0.0625)


@pytest.mark.parametrize(
    ("estimator", "a", "c"), [("conditional", 1, 0), ("pairwise", 0, 1), ("combined", 1, 1)]
)
def test_against_the_paper(data, estimator, a, c):
    dense, result = Dense(data), fit(data, estimator=estimator, time_scale=1)
    b = root(lambda b: a * dense.phi(b) + c * dense.psi(b), [0.0, 0.0])
    bread = np.linalg.inv(a * dense.b2 + c * dense.v2(b))
    assert_allclose(result.params, b, atol=1e-8)
    assert_allclose(
        result.cov_params(), bread @ (a * dense.b1 + c * dense.v1(b)) @ bread / 90, 1e-7
    )
    assert_allclose(
        result.model.score([0, 0]), 90 * (a * dense.phi([0, 0]) + c * dense.psi([0, 0]))
    )
    totals = (
        (a * dense.phi_rows(b) + 2 * c * dense.psi_rows(b)).reshape(30, 3, 2).sum(axis=1)
        @ bread
        / 90
    )
    clustered = fit(data, f"{FORMULA} + cluster(id)", estimator=estimator, time_scale=1)
    assert_allclose(clustered.cov_params(), totals.T @ totals, rtol=1e-7)


def test_gmm_against_the_paper(data):
    dense, result = Dense(data), fit(data, estimator="gmm")
    first = fit(data, time_scale="auto").params.values
    w1, w2 = np.linalg.inv(dense.b1), np.linalg.inv(dense.v1(first))
    best = optimize.minimize(
        lambda b: dense.phi(b) @ w1 @ dense.phi(b) + dense.psi(b) @ w2 @ dense.psi(b),
        first,
        jac="3-point",
        tol=1e-12,
    ).x
    v2 = dense.v2(best)
    assert_allclose(result.params, best, atol=1e-7)
    assert_allclose(
        result.cov_params(),
        np.linalg.inv(dense.b2 @ w1 @ dense.b2 + v2 @ np.linalg.inv(dense.v1(best)) @ v2) / 90,
        1e-3,
    )


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_derivatives(data, estimator):
    model, at = (
        tr.AdditiveHazards.from_formula(FORMULA, data, estimator=estimator),
        np.array([0.3, 0.1]),
    )
    assert_allclose(model.score(at), derivative(model.loglike, at), rtol=1e-6)
    assert_allclose(model.hessian(at), derivative(model.score, at), rtol=1e-6)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_days_for_years(data, estimator):
    days = data.assign(time=data.time * 365.25, left=data.left * 365.25)
    yearly, daily = (fit(d, estimator=estimator).summary_frame() for d in (data, days))
    assert_allclose(daily[["coef", "se"]] * 365.25, yearly[["coef", "se"]], rtol=1e-10)


def test_the_papers_sum_depends_on_the_unit_and_says_so(data):
    days = data.assign(time=data.time * 365.25, left=data.left * 365.25)
    assert_allclose(
        fit(days, time_scale=365.25).params * 365.25, fit(data, time_scale=1).params, rtol=1e-10
    )
    with pytest.warns(tr.TruncationWarning, match="nearly the pairwise one"):
        result = fit(days, time_scale=1)
    dense = Dense(data)
    expected = root(lambda b: dense.phi(b) + 365.25 * dense.psi(b), [0.0, 0.0])
    assert_allclose(result.params * 365.25, expected, rtol=1e-8)


@pytest.mark.filterwarnings("ignore:Entry seems")
@pytest.mark.parametrize("shape", ["uniform", "skewed", "outlier"])
@pytest.mark.filterwarnings("ignore:The robust error of 'x' rests on as few as 1 row")
def test_the_two_paths_agree(shape, monkeypatch):
    data = cohort(2, 4000, (lambda rng, n: rng.lognormal(-1, 1, n)) if shape == "skewed" else None)
    if shape == "outlier":
        data["x"][0], data["left"][0], data["time"][0] = 5000, 1e-5, 2e-4
    grids, interpolate = [], pair_grid.interpolated_sums
    monkeypatch.setattr(
        pair_grid, "interpolated_sums", lambda *a: grids.append(1) or interpolate(*a)
    )
    fast = fit(data)
    assert len(grids) > fast.mle_retvals["iterations"]
    monkeypatch.setattr(pair_grid, "_MOST_VALUES", 0)
    grids.clear()
    assert_allclose(
        fast.summary_frame()[["coef", "se"]], fit(data).summary_frame()[["coef", "se"]], 1e-8
    )
    assert not grids


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_upper_is_the_end_of_the_study(data, estimator):
    ended = data.assign(event=data.event * (data.time <= 0.9), time=data.time.clip(upper=0.9))
    first, second = (
        fit(data, estimator=estimator, upper=0.9),
        fit(ended.query("left <= 0.9"), estimator=estimator),
    )
    assert_allclose(first.summary_frame(), second.summary_frame(), rtol=1e-7)


def test_curves(data):
    dense, result = Dense(data), fit(data)
    b, times = result.params.values, np.arange(0, 3, 0.0625 / 4)
    assert_allclose(
        result.baseline_cumulative_hazard, [dense.baseline(b, t) for t in dense.knots], atol=1e-12
    )
    for new in ([1.0, 0], [-2.0, 1]):
        raw = [dense.baseline(b, t) + b @ new * min(t, data.time.max()) for t in times]
        curve = result.predict_survival({"x": new[0], "b": new[1]}, times)[0]
        assert_allclose(curve, np.exp(-np.maximum.accumulate(raw)))
        assert (np.diff(curve) <= 0).all() and curve.iloc[0] == 1
    weights = np.exp(
        [
            dense.baseline(b, a - 1e-10) + z @ b * a
            for a, z in zip(dense.entry, dense.z, strict=True)
        ]
    )
    expected = weights @ (dense.entry[:, None] <= times) / weights.sum()
    assert_allclose(result.truncation_cdf(times), expected, rtol=1e-8)


def test_independence_test(data):
    first, second = fit(data, estimator="conditional"), fit(data, estimator="pairwise")
    gap = second.params - first.params
    statistic = gap @ np.linalg.solve(first.cov_params() + second.cov_params(), gap)
    for result in (first, fit(data)):
        test = result.independence_test()
        assert_allclose(
            [test.statistic, test.df, test.pvalue],
            [statistic, 2, stats.chi2.sf(statistic, 2)],
            1e-6,
        )
    assert f"{test.pvalue:.3f}" in str(result.summary())
    assert "per unit of time" in str(result.summary())


def test_entry_that_depends_on_a_covariate_warns():
    data = cohort(3, 600)
    delay = 1.0 * data["b"]
    with pytest.warns(tr.TruncationWarning, match="estimator='conditional'"):
        fit(data | {"left": data["left"] + delay, "time": data["time"] + delay})


def test_without_follow_up(data):
    entered = data.assign(left=data.left.clip(0))
    bare = entered.assign(time=entered.left, event=0)
    result = fit(bare, estimator="pairwise")
    assert_allclose(
        result.summary_frame(), fit(entered, estimator="pairwise").summary_frame(), 1e-6
    )
    assert len(result.model.fit(cov_type="bootstrap", n_boot=5, rng=0).bootstrap_params) == 5
    with pytest.raises(tr.EstimationError, match="baseline"):
        result.predict_survival(data.head(1), [1])
    with pytest.raises(tr.DataError, match="estimator='pairwise'"):
        fit(bare, estimator="conditional")


@pytest.mark.parametrize("response", ["Surv(time)", "Surv(time, left=0.01)"])
def test_without_varied_entry(data, response):
    formula = f"{response} ~ x + b"
    with pytest.warns(tr.TruncationWarning, match="reduces to the conditional"):
        result = fit(data, formula)
    assert_allclose(
        result.summary_frame(), fit(data, formula, estimator="conditional").summary_frame()
    )
    with pytest.raises(tr.DataError, match="entry times that differ"):
        fit(data, formula, estimator="pairwise")


def test_refusals(data):
    with pytest.raises(tr.DataError, match="Use CoxEM"):
        fit(data, "Surv(time, left, right=99) ~ x")
    with pytest.raises(tr.DataError, match="negative"):
        fit(data, "Surv(time - 1) ~ x")
    with pytest.raises(tr.DataError, match="no strata"):
        fit(data, f"{FORMULA} + strata(g)")


def test_additivity_plot_for_a_column_outside_the_formula():
    data = cohort(4, 3000)
    lines = (
        fit(data, "Surv(time, left, event=event) ~ x")
        .plot_additivity("b", conditional_on=0.2)
        .lines
    )
    assert [line.get_label() for line in lines] == ["0", "1", "1, if additive"]
    first, second, implied = (line.get_ydata() for line in lines)
    assert np.nanmax(abs(second - implied)) < 0.06 < np.nanmax(abs(second - first))


def test_the_entry_distribution_does_not_depend_on_the_origin():
    data = pd.DataFrame(cohort(1, 300))
    later = data.assign(time=data.time + 65, left=data.left + 65)
    assert_allclose(fit(later).truncation_cdf([65.5, 66]), fit(data).truncation_cdf([0.5, 1]), 1e-8)
