import numpy as np
import pandas as pd
import pytest

import truncreg as tr
from tests.validation import cautions
from truncreg.errors import held_warnings


def doubt(model, formula, data, **options):
    with held_warnings() as said:
        model.from_formula(formula, data, **options).fit(cov_type="none")
    return "".join(text for text in said if "positivity" in text)


@pytest.mark.parametrize("model", [tr.CoxEM, tr.CoxIPW])
@pytest.mark.parametrize("terms", ["z", "I(1 - z)", "offset(-1.6 * z)", "z + strata(site)"])
def test_a_small_group_that_outlives_the_windows(model, terms):
    data = cautions.one_group(6000, rng=1).assign(site=np.arange(6000) % 2)
    assert "lowest risk" in doubt(model, f"Surv(time, right=right) ~ {terms}", data)


def test_counts_give_the_doubt_of_their_rows():
    data = cautions.one_group(6000, rng=1)[["time", "right", "z"]] // 1
    formula = "Surv(time, right=right) ~ z"
    of_rows = doubt(tr.CoxEM, formula, data)
    assert "lowest risk" in of_rows
    counts = data.value_counts().reset_index()
    assert doubt(tr.CoxEM, formula, counts, freq_weights="count") == of_rows


def test_the_same_group_is_no_doubt_if_the_windows_outlast_it():
    data = cautions.one_group(6000, rng=1, latest=45)
    assert not doubt(tr.CoxEM, "Surv(time, right=right) ~ z", data)


@pytest.mark.parametrize(("n", "matters"), [(400, False), (30_000, True)])
def test_a_thin_tail_matters_only_beside_small_errors(n, matters):
    data = cautions.thin_tail(n, rng=1)
    assert bool(doubt(tr.NPMLE, "Surv(time, right=right) ~ 1", data)) == matters


def test_thinning_keeps_the_share_of_a_thin_tail():
    time = 2.5 * np.random.default_rng(1).exponential(size=200_000)
    data = pd.DataFrame({"time": time, "right": 10.0}).query("time < right")
    share = (data.time >= 8).mean()
    assert f"{share:.1%} of them" in doubt(tr.NPMLE, "Surv(time, right=right) ~ 1", data)
