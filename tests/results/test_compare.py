import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import truncreg as tr
from tests.samples import truncated

DATA = truncated(2, 150)


@pytest.fixture(scope="module")
def fits():
    return {
        "naive": tr.CoxPH.from_formula("Surv(time) ~ x", DATA).fit(),
        "EM": tr.CoxEM.from_formula("Surv(time, left, right) ~ x + b", DATA).fit(),
    }


def test_numbers_are_those_of_the_fits(fits):
    table = tr.compare(fits, alpha=0.1)
    frame = table.summary_frame()
    assert_allclose(frame["EM"], fits["EM"].summary_frame(0.1).filter(like="hazard_ratio"))
    assert frame.loc["b", "naive"].isna().all()
    assert "{:.3f} ({:.3f}, {:.3f})".format(*frame.loc["x", "EM"]) in str(table)
    assert "90%" in str(table)
    assert "A dash marks" in str(table)


def test_plot(fits):
    ax = pyplot.subplots()[1]
    assert tr.compare(fits).plot(ax) is ax
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "Hazard ratio (95% interval)")
    assert 1 in ax.get_xticks()
    points = {line.get_label(): line.get_xdata() for line in ax.lines}
    assert_allclose(points["EM"], np.exp(fits["EM"].params))


def test_a_failed_fit_shows_no_number(fits):
    with pytest.warns(ConvergenceWarning):
        bad = fits["EM"].model.fit(maxiter=1)
    table = tr.compare(fits | {"bad": bad})
    assert table.failed == ["bad"]
    assert table.summary_frame()["bad"].isna().all(axis=None)
    assert "failed" in str(table)
    assert table.plot().get_legend().get_texts()[-1].get_text() == "bad (failed)"
    with pytest.raises(tr.EstimationError, match="No fit converged"):
        tr.compare({"bad": bad}).plot()


def test_other_effects_are_kept_apart(fits):
    additive = tr.AdditiveHazards.from_formula("Surv(time) ~ x", DATA, estimator="conditional")
    backward = tr.TransformationCox.from_formula("Surv(time, right=right) ~ x", DATA, a=0)
    others = {"add": additive.fit(), "back": backward.fit(cov_type="none")}
    table = tr.compare(fits | others)
    assert len(table.cells) == 3
    assert "LONGER" in str(table)
    frame = table.summary_frame()
    assert frame.loc["x", ("add", "hazard_difference")] == others["add"].params["x"]
    assert frame["back"].columns[0] == "reverse_time_hazard_ratio"
    with pytest.raises(ValueError, match="cannot share an axis"):
        table.plot()
    assert table.plot(effect="hazard difference").get_xscale() == "linear"


def test_names_are_escaped(fits):
    table = tr.compare({"<b>_&": fits["EM"]})
    assert "&lt;b&gt;_&amp;" in table._repr_html_()
    assert r"\_\&" in table.as_latex()


def test_refusals(fits):
    with pytest.raises(TypeError, match="Give each fit a name"):
        tr.compare(list(fits.values()))
    with pytest.raises(TypeError, match="type CoxEM, not the result"):
        tr.compare({"EM": fits["EM"].model})
    with pytest.raises(ValueError, match="no coefficient"):
        tr.compare({})
    with pytest.raises(ValueError, match="print alike"):
        tr.compare({1: fits["EM"], "1": fits["EM"]})
    with pytest.raises(ValueError, match="alpha"):
        tr.compare(fits, alpha=95)
