"""A free tail, a stated one, and the sensitivity analysis of CoxEM."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import truncreg as tr
from tests import reference
from tests.samples import derivative, truncated

pytestmark = pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")

RIGHT = "Surv(time, right=right) ~ z1 + z2"
AIDS = "Surv(time, left, right) ~ I(age <= 4)"


@pytest.fixture(scope="module")
def right():
    return reference.load("sim_right.csv")


class Dense:
    """Rows by cells. A softmax shares out each stratum's stated total."""

    def __init__(self, data, tail_mass):
        self.exog = data[["x", "b"]].to_numpy()
        self.offset = data.o.to_numpy()
        self.bounded = data.right.to_numpy() < np.inf
        self.total = -np.log(tail_mass)
        self.cells = data[["g", "time"]].drop_duplicates().sort_values(["g", "time"])
        self.free = self.cells.g.duplicated().to_numpy()
        self.together = self.cells.g.to_numpy() == self.cells.g.to_numpy()[:, None]
        times = self.cells.time.to_numpy()
        same = self.cells.g.to_numpy() == data[["g"]].to_numpy()
        entered = same & (data[["left"]].to_numpy() <= times)
        self.own = same & (times == data[["time"]].to_numpy())
        self.survived = entered & (times < data[["time"]].to_numpy())
        self.window = entered & (times <= data[["right"]].to_numpy())

    def steps(self, theta):
        shares = np.ones(len(self.free), theta.dtype)
        shares[self.free] = np.exp(theta[2:])
        return self.total * shares / (self.together @ shares)

    def terms(self, theta):
        steps = self.steps(theta)
        risk = np.exp(self.exog @ theta[:2] + self.offset)
        seen = np.where(self.bounded, 1 - np.exp(-risk * (self.window @ steps)), 1)
        event = 1 - np.exp(-risk * (self.own @ steps))
        return np.log(event / seen) - risk * (self.survived @ steps)

    def scores(self, theta):
        steps = 1e-30j * np.eye(len(theta))
        return np.array([self.terms(theta + step).imag / 1e-30 for step in steps])

    def parameters(self, result):
        cumulative = result.baseline_cumulative_hazard
        logs = np.log(cumulative - cumulative.groupby("stratum").shift(fill_value=0))
        logs -= logs.groupby("stratum").transform("first")
        return np.append(result.params, logs.to_numpy()[self.free])


@pytest.mark.parametrize("grid", [None, 0.25])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_stated_tail_against_the_dense_likelihood(grid, weighted):
    data = truncated(4, 60, grid=grid)
    data.loc[::5, "right"] = np.inf
    data["w"] = 1.0 + weighted * (data.index % 3)
    data["w"] /= data.w.mean()
    formula = "Surv(time, left, right) ~ x + b + strata(g) + offset(o)"
    options = {}
    if weighted:
        formula += " + cluster(family)"
        data["family"] = data.index // 2
        options = {"weights": "w"}
    model = tr.CoxEM.from_formula(formula, data, tail_mass=0.2, **options)
    result = model.fit()
    assert not len(result.excluded_rows)
    dense = Dense(data, 0.2)
    theta = dense.parameters(result)
    weights = data.w.to_numpy()
    assert_allclose(dense.scores(theta) @ weights, 0, atol=1e-6)
    covariance = np.linalg.inv(-derivative(lambda t: dense.scores(t) @ weights, theta))
    if weighted:
        totals = pd.DataFrame((dense.scores(theta) * weights).T).groupby(data.family).sum()
        influence = covariance @ totals.to_numpy().T
        covariance = influence @ influence.T
    else:
        assert_allclose(result.llf, dense.terms(theta).sum())
        assert_allclose(model.loglike(result.params), result.llf)
        assert_allclose(model.hessian(result.params), -np.linalg.inv(covariance[:2, :2]), rtol=1e-5)
    assert_allclose(result.cov_params(), covariance[:2, :2], rtol=1e-5)

    time = data.time.median()
    passed = ((dense.cells.g == data.g[0]) & (dense.cells.time <= time)).to_numpy()

    def survival(theta):
        return np.exp(-np.exp(0.5 * theta[0] + theta[1] + 0.1) * dense.steps(theta) @ passed)

    new = {"x": [0.5], "b": [1], "g": [data.g[0]], "o": [0.1]}
    curve = result.get_prediction(new, [time]).summary_frame()
    gradient = derivative(survival, theta)
    assert_allclose(result.predict_survival(new, [time]), survival(theta))
    assert_allclose(curve.se, np.sqrt(gradient @ covariance @ gradient), rtol=1e-5)


@pytest.mark.parametrize("cov_type", ["nonrobust", "sandwich"])
def test_a_whole_band_keeps_the_stated_share(cov_type):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"z": rng.integers(2, size=9000), "right": rng.random(9000)})
    data["time"] = np.sqrt(rng.exponential(size=9000) / np.exp(0.7 * data.z))
    model = tr.CoxEM.from_formula(
        "Surv(time, right=right) ~ z", data.query("time <= right"), tail_mass=0.4
    )
    result = model.fit(cov_type=cov_type)
    band = result.get_prediction({"z": [0]}).summary_frame()
    some = band.iloc[100:-1:400]
    exact = result.get_prediction({"z": [0]}, some.time).summary_frame()
    assert_allclose(some.se, exact.se, rtol=0.01)
    assert_allclose(result.predict_survival({"z": [0]}, [band.time.max()]), 0.4)


@pytest.mark.parametrize("model", [tr.CoxEM, tr.CoxIPW])
def test_at_moves_the_zero(model, right):
    data = right.assign(o=0.1 * (right.index % 2))
    moved = data.assign(z1=data.z1 + 2000, z2=data.z2 - 3, o=data.o + 1)
    formula = f"{RIGHT} + offset(o)"
    at = {"z1": 2000, "z2": -3, "o": 1}
    found = model.from_formula(formula, moved).fit().sensitivity([0.05], at=at).summary_frame()
    expected = model.from_formula(formula, data, tail_mass=0.05).fit().summary_frame()
    assert_allclose(found[expected.columns], expected, rtol=1e-5)


def test_each_share_is_tested_on_one_likelihood(right):
    found = tr.CoxEM.from_formula(RIGHT, right).fit().sensitivity([0, 1e-9, 0.3, 0.9])
    ratio = special.chdtri(1, found.tail_pvalue)
    assert ratio[0] == pytest.approx(4.4, abs=0.05)
    assert ratio[0.3] == pytest.approx(2 * (1608.4514478 - 1607.482715), abs=1e-4)
    table = found.summary_frame(method="profile")
    assert table.converged.all()
    stated = tr.CoxEM.from_formula(RIGHT, right, tail_mass=0.3).fit()
    assert_allclose(table.loc[0.3, ["lower", "upper"]], stated.conf_int(method="profile"))
    legend = [text.get_text() for text in found.plot().get_legend().texts]
    assert "Shares that the data reject (p < 0.05)" in legend


def test_clusters_have_no_likelihood_ratio(right):
    data = right.assign(family=right.index // 2)
    found = tr.CoxEM.from_formula(f"{RIGHT} + cluster(family)", data).fit().sensitivity([0, 0.1])
    assert found.tail_pvalue.isna().all()
    assert not found.plot().get_title()


def test_a_stated_tail_is_resampled_tested_and_saved(right):
    model = tr.CoxEM.from_formula(RIGHT, right, tail_mass=0.3)
    result = model.fit()
    resampled = model.fit(cov_type="bootstrap", n_boot=100, rng=0)
    assert len(resampled.bootstrap_params) == 100
    assert_allclose(resampled.bse, result.bse, rtol=0.25)
    assert_allclose(result.resid_score.sum(), 0, atol=1e-6)
    assert_allclose(result.resid_schoenfeld.sum(), 0, atol=1e-6)
    loaded = pickle.loads(pickle.dumps(result))
    assert str(loaded.summary()) == str(result.summary())
    assert_allclose(loaded.resid_martingale, result.resid_martingale, atol=1e-6)
    assert_allclose(
        loaded.residual_dependence_test().statistic, result.residual_dependence_test().statistic
    )


def test_a_maximum_at_infinity_is_reported_with_its_limit():
    model = tr.CoxEM.from_formula(AIDS, tr.datasets.load_aids(), tail="free")
    with pytest.warns(ConvergenceWarning, match="to infinity.*runs from 1.905 to inf"):
        result = model.fit()
    assert not result.converged
    assert result.bse.isna().all()
    loaded = pickle.loads(pickle.dumps(result))
    assert_allclose(loaded.conf_int(method="profile"), [[1.9054787, np.inf]], atol=1e-4)


def test_a_free_tail_that_runs_to_zero_is_a_maximum():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"z": rng.integers(2, size=600), "right": rng.uniform(0, 5, 600)})
    data["time"] = np.sqrt(rng.exponential(size=600) / np.exp(0.7 * data.z))
    data = data.query("time <= right")
    formula = "Surv(time, right=right) ~ z"
    model = tr.CoxEM.from_formula(formula, data, tail="free")
    free = model.fit()
    zero = tr.CoxEM.from_formula(formula, data, ties="grouped").fit()
    assert free.converged
    assert_allclose(free.summary_frame(), zero.summary_frame(), rtol=1e-6)
    assert_allclose(model.loglike(free.params), zero.llf)


def test_a_free_tail_finds_the_higher_of_two_peaks():
    rng = np.random.default_rng(4)
    data = pd.DataFrame({"z": rng.integers(2, size=1500), "right": rng.random(1500)})
    data["time"] = np.sqrt(rng.exponential(size=1500) / np.exp(0.7 * data.z))
    data = data.query("time <= right")
    formula = "Surv(time, right=right) ~ z"
    with pytest.warns(ConvergenceWarning):
        free = tr.CoxEM.from_formula(formula, data, tail="free").fit()
    near_zero, between, near_one = (
        tr.CoxEM.from_formula(formula, data, tail_mass=share).fit().llf
        for share in (1e-4, 0.03, 0.99)
    )
    assert between < near_zero < near_one <= free.llf


def test_an_older_file_keeps_its_likelihood(right):
    with pytest.warns(tr.TruncationWarning, match="Efron's rule rewards"):
        efron = tr.CoxEM.from_formula(RIGHT, right, tail="free", ties="efron").fit(checks=False)
    state = tr.CoxEM.from_formula(RIGHT, right, tail="free")._state()
    for name in ("tail_mass", "tail_at", "groups_free_tail"):
        del state["options"][name]
    older = tr.CoxEM._from_state(state)
    assert older._options == replace(efron.model._options, ties="auto")
    with pytest.warns(tr.TruncationWarning, match="Efron's rule rewards"):
        assert_allclose(older.fit().params, efron.params)


@pytest.mark.parametrize("model", [tr.CoxEM, tr.CoxIPW])
def test_the_remedy_for_positivity_runs(model):
    result = model.from_formula(AIDS, tr.datasets.load_aids()).fit()
    text = " ".join(result.cautions)
    assert "sensitivity([0, 0.1, 0.3])" in text
    assert "tail='free' and call conf_int(method='profile')" in text
    assert result.sensitivity([0, 0.1, 0.3]).summary_frame().converged.all()


def test_a_share_far_from_the_data_warns(right):
    data = right.assign(z1=right.z1 + 2000)
    with pytest.warns(tr.TruncationWarning, match="share at z1 = 0"):
        result = tr.CoxEM.from_formula(RIGHT, data, tail_mass=0.1).fit()
    with pytest.warns(tr.TruncationWarning, match="share at z1 = 0"):
        result.sensitivity([0.1])
    assert not tr.CoxEM.from_formula(RIGHT, right, tail_mass=0.1).fit().cautions


def test_without_covariates_every_share_fits_alike(right):
    formula = "Surv(time, right=right) ~ 1"
    with pytest.warns(tr.TruncationWarning, match="level of their curve is arbitrary"):
        free = tr.CoxEM.from_formula(formula, right, tail="free").fit()
    for share in 0.1, 0.7:
        assert_allclose(tr.CoxEM.from_formula(formula, right, tail_mass=share).fit().llf, free.llf)


def test_refusals(right):
    def build(formula=RIGHT, **options):
        return tr.CoxEM.from_formula(formula, right, **options)

    for call, message in [
        (lambda: build(tail_mass=1), "tail_mass"),
        (lambda: build(tail_mass=0.1, tail="free"), "Give one"),
        (lambda: build(tail_mass=0.1, ties="efron"), "ties='auto'"),
        (lambda: build(ties="breslow").fit().sensitivity([0.1]), "ties='auto'"),
        (lambda: build(tail_mass=0.1).fit(method="published"), "no tail_mass"),
        (lambda: build("Surv(time) ~ z1", tail_mass=0.1), "there is none"),
        (lambda: build(f"{RIGHT} + z1:after(0.3)", tail_mass=0.1), "after"),
        (lambda: build().fit().sensitivity([0.1], at=right.head(2)), "one row"),
        (lambda: build().fit().sensitivity([0.1], at={"z1": np.nan, "z2": 0}), "missing"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
