import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import truncreg as tr
from tests.samples import truncated
from truncreg.curves.curve_set import CurveSet, Estimates
from truncreg.curves.plot import KINDS, CurvePlot, Kind
from truncreg.report.labels import Groups


def test_a_table_runs_by_group_then_cause_then_time():
    time, group, cause = np.indices((2, 3, 4))
    values = 100.0 * group + 10 * cause + time
    curves = CurveSet(np.arange(2), Estimates(values, values + 0.5, values - 1, values + 1))
    frame = curves.frame("risk", {"group": pd.RangeIndex(3), "cause": pd.RangeIndex(4)})
    assert list(frame) == ["group", "cause", "time", "risk", "se", "lower", "upper"]
    assert frame["risk"].is_monotonic_increasing
    assert_allclose(frame["risk"], 100 * frame["group"] + 10 * frame["cause"] + frame["time"])
    assert_allclose(frame["upper"], frame["risk"] + 1)


@pytest.fixture(scope="module")
def npmle():
    return tr.NPMLE.from_formula(
        "Surv(time, left, event=event) ~ 1", truncated(1, 80, "left")
    ).fit()


def test_a_new_scale_needs_one_line(npmle, monkeypatch):
    monkeypatch.setitem(KINDS, "odds", Kind("Odds", "survival", lambda s: 1 / s - 1, False))
    ax = npmle.plot("odds", ax=Figure().subplots())
    time, odds = ax.lines[0].get_xydata()[10]
    assert_allclose(odds, npmle.cdf(time) / npmle.sf(time))
    assert ax.get_ylabel() == "Odds"


def test_sets_with_their_own_times_share_a_figure(npmle):
    groups = Groups([], ["naive", "corrected"])
    ax = Figure().subplots()
    plot = CurvePlot.of(
        npmle._coding, groups, kind="cdf", at_risk=False, labels=None, unit=None, ax=ax
    )
    first = CurveSet(np.array([2.0, 1.0]), Estimates.without_errors(np.array([[0.2], [0.6]])))
    second = CurveSet(np.array([3.0]), Estimates.without_errors(np.array([[0.5]])), first_group=1)
    plot.draw([first, second], "Risk")
    assert_allclose(ax.lines[0].get_xydata(), [[1, 0.4], [2, 0.8]])
    assert_allclose(ax.lines[1].get_xydata(), [[3, 0.5]])
    assert ax.lines[0].get_color() != ax.lines[1].get_color()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == groups.levels
