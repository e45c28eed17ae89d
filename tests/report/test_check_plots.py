import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import stats

import truncreg as tr
from tests.samples import repeated, truncated
from truncreg.report.plots.hazards import round_times


def smooth(ax):
    """The grid, the smooth and its standard error."""
    x, y = ax.lines[0].get_data()
    corners = ax.collections[-1].get_paths()[0].vertices
    upper = np.array([corners[corners[:, 0] == place, 1].max() for place in x])
    return x, y, (upper - y) / stats.norm.isf(0.025)


def test_the_smooth_and_its_band_are_near_r_s():
    # survival's cox.zph, smoothed by ns(df=4) as in its plot, at five even places. R takes the
    # covariate's variance to be the same in every risk set, so the two are close and not equal.
    data = truncated(3, 2000, "left")
    result = tr.CoxPH.from_formula("Surv(time, left, event=event) ~ b", data).fit()
    _, y, se = smooth(result.plot_proportional_hazards())
    assert_allclose(y[::25], [-0.546, -0.321, -0.356, -0.323, 0.117], atol=0.02)
    assert_allclose(se[::25], [0.192, 0.090, 0.078, 0.088, 0.198], rtol=0.02)


@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
@pytest.mark.parametrize("model", [tr.CoxEM, tr.CoxIPW])
def test_the_band_matches_the_spread_under_double_truncation(model):
    found = []
    for seed in range(100):
        result = model.from_formula("Surv(time, left, right) ~ x + b", truncated(seed, 300)).fit()
        found.append(np.array(smooth(result.plot_proportional_hazards("x"))[1:])[:, 25:76:25])
        pyplot.close()
    y, se = np.moveaxis(found, 1, 0)
    # The spread of 100 draws is itself uncertain by 7%.
    assert_allclose(np.sqrt(((y - 0.6) ** 2).mean(axis=0)), se.mean(axis=0), rtol=0.21)


def test_counts_are_rows_written_out():
    data, formula = truncated(1, 150), "Surv(time, left, right) ~ C(w) + x"
    counted = tr.CoxEM.from_formula(formula, data, freq_weights="w").fit()
    written = tr.CoxEM.from_formula(formula, repeated(data)).fit()
    drawn = (smooth(r.plot_proportional_hazards("C(w)[T.3]")) for r in (counted, written))
    assert_allclose(*drawn, atol=1e-5)


def test_the_axis_suits_the_smooth_unless_residuals_are_asked_for():
    data = truncated(1, 3000, "left")
    result = tr.CoxPH.from_formula("Surv(time, left, event=event) ~ x + x:after(1)", data).fit()
    ax = result.plot_proportional_hazards("x:after(1)", "identity")
    assert ax.lines[0].get_xdata()[0] > 1
    wide = result.plot_proportional_hazards("x:after(1)", residuals=True)
    assert np.ptp(wide.get_ylim()) > 5 * np.ptp(ax.get_ylim())


@pytest.mark.parametrize("scale", [1e-6, 1, 3e4])
def test_ticks_are_round_and_apart(scale):
    times = np.sort(np.random.default_rng(0).exponential(scale, 500))
    places = np.linspace(0, 1, 500)
    ticks = round_times(places, times)
    assert len(ticks) >= 4
    assert all(float(f"{tick:.2g}") == tick for tick in ticks)
    assert np.diff(np.interp(ticks, times, places)).min() >= 0.1


def test_few_times_are_their_own_ticks():
    assert round_times(np.arange(6.0), np.arange(6) + 0.25).tolist() == [*np.arange(6) + 0.25]


@pytest.mark.parametrize("bounds", ["left=0", "left, right"])
def test_tied_windows_draw_no_trend(bounds):
    data = pd.DataFrame({"time": np.linspace(1, 9, 400), "left": 0.0, "right": 10.0})
    ax = tr.diagnose(f"Surv(time, {bounds}) ~ 1", data).plot()
    counts, windows = ax.figure.axes
    assert counts is ax
    assert windows.get_ylabel() == "100 of 400 rows,\nin random order"
    assert abs(stats.kendalltau(*windows.lines[0].get_data()).statistic) < 0.2


def test_the_panels_share_the_room_of_free_axes():
    ax = pyplot.figure().add_axes((0.1, 0.1, 0.8, 0.8))
    tr.diagnose("Surv(time, left, right) ~ 1", truncated(1)).plot(ax)
    lower, upper = (panel.get_position() for panel in ax.figure.axes)
    assert lower.y1 < upper.y0
    assert_allclose([lower.y0, upper.y1], [0.1, 0.9])
