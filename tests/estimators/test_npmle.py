import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import truncreg as tr
from tests import dense_weights as dense
from tests.samples import derivative, repeated, truncated
from truncreg.kernels.conjugate import WindowSystem
from truncreg.models.npmle import model as npmle

RESPONSE = "Surv(time, left, right, event)"
TIMES = [0.5, 0.8, 1.2]


def dense_survival(data, w, given=-np.inf):
    """By group, then by time."""
    out = []
    for group in (0, 1):
        rows, weights = data[data.g == group], w[data.g == group]
        time, left, event = rows.time.values, rows.left.values, rows.event.values == 1
        for t in TIMES:
            if np.isfinite(rows.right).any():
                f = dense.npmle(rows, weights)[0]
                out.append(f[time > t].sum() / f[time > given].sum())
                continue
            steps = np.unique(time[event & (given < time) & (time <= t)])[:, None]
            deaths, at_risk = ((time == steps) & event), (left <= steps) & (steps <= time)
            out.append(np.prod(1 - deaths @ weights / (at_risk @ weights)))
    return np.array(out)


@pytest.mark.parametrize("given", [None, 0.35])
@pytest.mark.parametrize("kind", ["double", "right", "left"])
def test_curves_and_their_jackknife(kind, given):
    data, ones = truncated(21, 60, kind, grid=0.1).round(6), np.ones(60)
    influence = derivative(lambda w: dense_survival(data, w, given or -np.inf), ones)
    for terms, units in [("g", data.index), ("g + cluster(id)", data.id)]:
        result = tr.NPMLE.from_formula(f"{RESPONSE} ~ {terms}", data).fit()
        table = result.summary_frame(TIMES, conditional_on=given)
        assert_allclose(table.survival, dense_survival(data, ones, given or -np.inf), atol=1e-8)
        totals = np.array([np.bincount(units, column) for column in influence.T])
        assert_allclose(table.se, np.sqrt((totals**2).sum(axis=1)), atol=1e-7)
        assert_allclose(result.cdf(TIMES, conditional_on=given).T.stack(), table.cdf)


@pytest.mark.parametrize("kind", ["double", "right", "left"])
def test_the_bounds(kind):
    data = truncated(22, 60, kind, grid=0.1).query("event == 1")
    result = tr.NPMLE.from_formula(f"{RESPONSE} ~ 1", data).fit()
    f, selection = dense.npmle(data, np.ones(len(data)))
    assert_allclose(result.selection_probability(data.time), selection, rtol=1e-7)
    assert_allclose(result.share_observed, f @ selection, rtol=1e-7)
    windows = result.bounds_distribution
    covering = windows.probability[(windows.left <= 0.77) & (windows.right >= 0.77)].sum()
    assert_allclose([windows.probability.sum(), covering], [1, result.selection_probability(0.77)])


def test_without_truncation_it_is_the_empirical_distribution():
    time = truncated(1, 50, grid=0.1).time
    for response in (tr.Surv(time), tr.Surv(time, left=-1, right=99)):
        result = tr.NPMLE(response).fit()
        share = (time.values <= np.array(TIMES)[:, None] + 1e-9).mean(axis=1)
        assert_allclose(result.cdf(TIMES), share)
        assert_allclose(result.summary_frame(TIMES).se, np.sqrt(share * (1 - share) / 50))
        levels = [0.2, 0.5]
        assert_allclose(
            result.quantile(levels)["quantile"], np.quantile(time, levels, method="inverted_cdf")
        )


def test_a_disconnected_row():
    response = tr.Surv([1, 2, 3], [0, 0, 2.5], [2.2, 2.2, 4])
    with pytest.warns(tr.TruncationWarning, match=r"index 2\)"):
        assert list(tr.NPMLE(response).fit().cdf([1, 2])) == [0.5, 1]
    with pytest.raises(tr.DataError, match=r"index 2\)"):
        tr.NPMLE(response, disconnected="raise").fit()


@pytest.mark.parametrize(("closed", "expected"), [("both", 2 / 3), ("right", 1 / 2)])
def test_closed_ends(closed, expected):
    result = tr.NPMLE(tr.Surv([1, 2, 3], left=[0, 1, 0], closed=closed)).fit()
    assert result.sf(1) == pytest.approx(expected)


def test_a_curve_that_ends_early_warns_and_can_restart():
    with pytest.warns(tr.TruncationWarning, match="reaches zero at time 1"):
        result = tr.NPMLE(tr.Surv([1, 3, 4], left=[0, 2, 2])).fit()
    assert (result.nobs, result.sf(3), result.sf(3, conditional_on=2)) == (3, 0, 0.5)
    assert np.isnan(result.share_observed)
    with pytest.raises(tr.DataError, match="nobody is alive"):
        result.sf(5, conditional_on=4)


@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
@given(st.integers(0, 10**6), st.sampled_from(["double", "right", "left"]))
def test_counts_order_and_scale(seed, kind):
    data, formula = truncated(seed, 80, kind, grid=0.125), f"{RESPONSE} ~ g"
    other = repeated(data).sample(frac=1, random_state=seed)
    other[["time", "left", "right"]] = other[["time", "left", "right"]] * 1000 - 3
    table = tr.NPMLE.from_formula(formula, data, freq_weights="w").fit().summary_frame()
    same = tr.NPMLE.from_formula(formula, other).fit().summary_frame()
    assert_allclose(table.drop(columns="time"), same.drop(columns="time"), atol=1e-7)
    has_interval = (table.survival > 0) & (
        table.time <= table.group.map(data.groupby("g").time.max())
    )
    assert kind != "left" or table.lower.notna().equals(has_interval)
    table = table[has_interval]
    assert (np.diff(table.assign(a=0, b=1)[["a", "lower", "survival", "upper", "b"]]) >= 0).all()


def test_bootstrap_intervals_whether_or_not_the_curves_are_kept(monkeypatch):
    model = tr.NPMLE.from_formula(f"{RESPONSE} ~ g", truncated(1, 300))
    kept = model.fit(cov_type="bootstrap", n_boot=200, rng=0)
    assert_allclose(kept.summary_frame(TIMES).se, model.fit().summary_frame(TIMES).se, rtol=0.25)
    monkeypatch.setattr(npmle, "_MOST_STORED", 0)
    later = model.fit(cov_type="bootstrap", n_boot=200, rng=0)
    assert_allclose(*(r.summary_frame(TIMES, method="basic") for r in (kept, later)))


def test_one_solve_for_each_chosen_time(monkeypatch):
    result = tr.NPMLE.from_formula(f"{RESPONSE} ~ g", truncated(1, 300)).fit()
    calls, solve = [], WindowSystem.solve
    monkeypatch.setattr(WindowSystem, "solve", lambda *args: calls.append(1) or solve(*args))
    result.summary_frame(TIMES)
    assert len(calls) == len(TIMES)


def test_groups_summary_and_plot():
    data = truncated(1, 100).assign(arm=["new", "old"] * 50)
    result = tr.NPMLE(tr.Surv(data.time, data.left, data.right), data.arm).fit()
    alone = tr.NPMLE.from_formula(f"{RESPONSE} ~ 1", data, subset=data.arm == "old").fit()
    assert_allclose(result.sf(TIMES)["old"], alone.sf(TIMES), rtol=1e-7)
    assert f"{alone.quantile()['quantile'][0]:.4g} (" in str(result.summary())
    ax = result.plot()
    assert [line.get_label() for line in ax.lines] == ["new", "old"]
    assert_allclose(ax.lines[1].get_ydata(), alone.sf(ax.lines[1].get_xdata()), atol=1e-7)
    with pytest.raises(tr.DataError, match="offset"):
        tr.NPMLE.from_formula(f"{RESPONSE} ~ offset(o)", data)
