"""A count stands for that many rows in what a fit says, as well as in its estimates."""

import numpy as np
import pandas as pd
import pytest

import truncreg as tr


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"time": rng.weibull(2, 50), "x": rng.normal(size=50), "count": 2.0})
    rows.loc[:3, "x"] = np.nan
    rows.loc[:3, "count"] = [100, 20, 0, np.nan]
    return rows


@pytest.mark.parametrize("by_name", [True, False])
@pytest.mark.parametrize("way", ["formula", "ancillary", "arrays"])
def test_dropped_rows_are_counted_as_the_used_ones_are(table, way, by_name):
    counts = "count" if by_name else table["count"].to_numpy()
    if way == "formula":
        model = tr.CoxPH.from_formula("Surv(time) ~ x", table, freq_weights=counts)
    elif way == "ancillary":
        options = {"ancillary": "x", "freq_weights": counts}
        model = tr.ParametricAFT.from_formula("Surv(time) ~ 1", table, **options)
    else:
        exog = table[["x", "count"] if by_name else ["x"]]
        model = tr.CoxPH(tr.Surv(table.time), exog, freq_weights=counts)
    result = model.fit()
    assert result.nobs == 92
    assert "Dropped, missing: 121" in " ".join(result.summary().as_text().split())


def test_a_table_with_one_row_for_each_time_is_seen_to_be_coarse():
    table = pd.DataFrame({"time": [0.25, 0.5, 0.75, 1, 1.25], "count": [20, 50, 60, 40, 10]})
    model = tr.ParametricAFT.from_formula("Surv(time) ~ 1", table, freq_weights="count")
    with pytest.warns(tr.TruncationWarning, match="multiples of 0.25"):
        model.fit()


def test_split_rows_are_recognised_when_their_counts_are_written_out():
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"id": range(40), "x": rng.normal(size=40)})
    early = people.assign(left=rng.uniform(0, 2, 40), time=3.0, event=0)
    late = people.assign(left=3.0, time=3 + rng.exponential(2, 40), event=1)
    rows = pd.concat([early, late] * 2)
    formula = "Surv(time, left, event=event, closed='right') ~ x + cluster(id)"
    result = tr.CoxPH.from_formula(formula, rows).fit()
    with pytest.raises(tr.DataError, match="80 rows"):
        result.standardized_survival("x", [0, 1], [4], n_boot=2)
