import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import truncreg as tr
from tests.visits import RESPONSE, visits


def drawn(n=300, seed=0, **design):
    return visits(n, np.random.default_rng(seed), **design)


def fit(data, terms="1", fit_options=None, **options):
    model = tr.NPMLE.from_formula(f"{RESPONSE} ~ {terms}", data, **options)
    return model.fit(**(fit_options or {}))


def hatched(ax):
    """Return the (left, bottom, right, top) of each hatched box."""
    paths = [path for area in ax.collections if area.get_hatch() for path in area.get_paths()]
    return np.array([path.get_extents().extents for path in paths])


@pytest.fixture
def by_hand():
    data = {
        "a": [0, 1, 2, 0, 0, 1],
        "b": [1, 2, 3, 2, 1, 2],
        "right": [np.inf] * 4 + [2, 2],
        "n": [20, 10, 30, 20, 10, 20],
    }
    return tr.NPMLE.from_formula("Surv(a, until=b, right=right)", data, freq_weights="n").fit()


def test_it_equals_turnbulls_iteration():
    data = drawn(200, schedule="grid")
    data["time"] = np.maximum(data.time - data.index % 2, data.left)
    ends = np.arange(1, 23)
    inside = (data.time.values[:, None] < ends) & (ends <= data.until.values[:, None])
    window = (data.left.values[:, None] < ends) & (ends <= data.right.values[:, None])
    mass = np.ones(len(ends))
    for _ in range(3000):
        mass *= (1 / (inside @ mass)) @ inside / ((1 / (window @ mass)) @ window + 1e-300)
    result = fit(data)
    assert_allclose(result.cdf(ends), mass.cumsum() / mass.sum(), atol=1e-5)
    assert_allclose(result.share_observed, 1 / np.mean(mass.sum() / (window @ mass)), atol=1e-5)


def test_intervals_of_one_step_equal_whole_times():
    data = drawn(schedule="grid")
    exact = tr.NPMLE.from_formula("Surv(until, left + 1, right) ~ z1", data).fit()
    result = fit(data, "z1")
    times = [2, 4, 6]
    pd.testing.assert_frame_equal(result.summary_frame(times), exact.summary_frame(times))
    with pytest.warns(tr.TruncationWarning, match="end of its cell"):
        mean = result.restricted_mean(7)
    columns = ["restricted_mean", "se", "upper"]
    assert_allclose(mean[columns], exact.restricted_mean(7)[columns], rtol=1e-5)
    assert_allclose(mean.lower, exact.restricted_mean(7).lower - exact.cdf(7).values, rtol=1e-5)
    assert_allclose(result.quantile().lower, exact.quantile().lower - 1)


def test_errors_are_the_derivatives_in_the_weights():
    data = drawn(60, exact=0.6).assign(w=1.0)

    def survival(row, change):
        weights = data.w + change * (data.index == row)
        result = fit(data, fit_options={"checks": False, "tol": 1e-10}, weights=weights)
        return result.sf(time, conditional_on=start)

    start, time = np.sort(data.time[data.time == data.until])[[3, 20]]
    slopes = [(survival(row, 1e-5) - survival(row, 0)) / 1e-5 for row in data.index]
    table = fit(data, fit_options={"checks": False}).summary_frame([time], conditional_on=start)
    assert_allclose(table.se, np.linalg.norm(slopes), rtol=1e-3)


def test_the_bootstrap_agrees_with_the_sandwich():
    data = drawn(exact=0.5)
    resampled = fit(data, "z1", {"cov_type": "bootstrap", "n_boot": 100, "rng": 1})
    plain = fit(data, "z1")
    assert_allclose(resampled.restricted_mean(6).se, plain.restricted_mean(6).se, rtol=0.25)


def test_limits_inside_a_cell_span_its_fall(by_hand):
    table = by_hand.summary_frame([1, 1.5, 2, 2.5])
    assert table.survival[1] == table.survival[0]
    assert table.upper[1] == table.upper[0]
    assert table.lower[1] == table.lower[2]
    assert table.lower[3] == 0
    assert table.se.isna().tolist() == [False, True, False, True]
    with pytest.warns(tr.TruncationWarning, match=r"conditional_on=1\.0"):
        assert by_hand.summary_frame([2], conditional_on=0.5).lower.isna().all()


def test_only_the_group_with_scattered_visits_lacks_limits():
    data = pd.concat([drawn().assign(site="a"), drawn(schedule="grid").assign(site="b")])
    result = fit(data, "site")
    for call in (lambda: result.summary_frame([4]), result.quantile):
        with pytest.warns(tr.TruncationWarning, match="no limits for 'a'"):
            assert call().lower.isna().tolist() == [True, False]
    assert "no limits for 'a'" in " ".join(str(result.summary()).split())


def test_plots_hatch_the_cells(by_hand):
    boxes = [[0, 11 / 16, 1, 1], [1, 3 / 8, 2, 11 / 16], [2, 0, 3, 3 / 8]]
    assert_allclose(hatched(by_hand.plot()), boxes, atol=1e-6)
    assert_allclose(hatched(by_hand.plot("cdf"))[0], [0, 0, 1, 5 / 16], atol=1e-6)
    data = drawn(schedule="grid")
    family = tr.ParametricPH.from_formula(f"{RESPONSE} ~ 1", data).fit()
    assert_allclose(hatched(family.plot_fit()), hatched(fit(data).plot()), atol=1e-6)


def test_a_collapse_is_warned_of_and_its_remedy_works():
    data = drawn(bounds="left", effects=False).query("left > 0")
    early = {"time": 0.0, "left": 0.0, "right": np.inf, "event": True}
    early["until"] = data.left.min() / 2
    with pytest.warns(tr.TruncationWarning, match="collapses") as caught:
        result = fit(pd.concat([data, pd.DataFrame([early])]))
    assert result.sf(1) == 0
    start = float(str(caught[0].message).split("conditional_on=")[1].split(",")[0])
    without = fit(data, fit_options={"checks": False})
    assert_allclose(result.sf([3, 5], conditional_on=start), without.sf([3, 5]), atol=1e-6)


def test_a_saved_fit_keeps_its_cells(by_hand):
    file = io.BytesIO()
    by_hand.save(file)
    file.seek(0)
    loaded = tr.NPMLEResults.load(file)
    pd.testing.assert_frame_equal(loaded.summary_frame([1, 1.5]), by_hand.summary_frame([1, 1.5]))


def test_what_is_not_built_is_refused(by_hand):
    with pytest.raises(tr.DataError, match="share_observed_frame"):
        by_hand.share_observed_frame()
    with pytest.raises(tr.DataError, match="cause="):
        tr.NPMLE.from_formula("Surv(time, until=until, cause=z1 + 1, event=1)", drawn())
    with pytest.raises(tr.DataError, match="origin_window"):
        tr.NPMLE.from_formula("Surv(time, until=until, origin_window=1)", drawn())


def test_a_group_without_events_stays_at_one():
    data = drawn(bounds="left", schedule="grid")
    data.loc[data.z1 == 1, "event"] = False
    data.loc[data.z1 == 1, "until"] = np.nan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tr.TruncationWarning)
        result = fit(data, "z1")
        assert result.sf(4)[1] == 1
        assert result.restricted_mean(4).restricted_mean[1] == 4
        assert len(hatched(result.plot()))


def test_a_median_on_a_level_stretch_is_its_start():
    data = {"a": [-4, -3, -1, 2], "b": [-2, -1, 3, np.inf]}
    assert tr.NPMLE.from_formula("Surv(a, until=b)", data).fit().quantile()["quantile"][0] == -2


def test_coxem_hatches_its_predictions_and_its_band_holds_the_cells():
    data = drawn(schedule="grid")
    result = tr.CoxEM.from_formula(f"{RESPONSE} ~ 1", data).fit()
    ax = result.get_prediction(data.head(1)).plot()
    boxes = hatched(ax)
    assert_allclose(boxes, hatched(fit(data).plot()), atol=1e-6)
    (band,) = ax.collections[0].get_paths()
    assert band.contains_points([[(a + b) / 2, low + 1e-4] for a, low, b, _ in boxes]).all()
