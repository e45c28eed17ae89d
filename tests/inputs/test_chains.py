import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import truncreg as tr
from truncreg.inputs.chains import chained_rows

SPELLS = "Surv(last, left=first, event=event) ~ z + cluster(id)"


def spells(n, gap, seed=0, days=300):
    """Return people's rows before and after a switch, in whole days."""
    rng = np.random.default_rng(seed)
    switch, time = np.ceil(rng.exponential(days, (2, n)))
    resumed = switch + gap(rng, n)
    people = pd.DataFrame({"id": np.arange(n)})
    early = people.assign(first=0.0, last=np.minimum(time, switch), event=time <= switch, z=0)
    late = people.assign(first=resumed, last=time, event=True, z=1).query("first < last")
    return pd.concat([early, late], ignore_index=True)


def chains(data, groups):
    response = tr.Surv(data["last"], left=data["first"], event=data["event"])
    return chained_rows(response, np.asarray(groups))


@pytest.mark.parametrize("n", [300, 20_000])
@pytest.mark.parametrize("days", [3, 300])
@pytest.mark.parametrize(
    "gap", [lambda rng, n: 0, lambda rng, n: 1, lambda rng, n: rng.uniform(0.5, 3, n)]
)
def test_a_persons_later_rows_are_found(n, days, gap):
    data = spells(n, gap, days=days)
    later, joins = chains(data, data["id"])
    assert (later == (data.z == 1)).all()
    assert joins.any() == np.all(gap(np.random.default_rng(0), 1) == 0)


@pytest.mark.parametrize("gap", [0, 1])
def test_split_rows_are_found_within_families(gap):
    data = spells(300, lambda rng, n: gap)
    later, joins = chains(data, data["id"] // 3)
    assert later[data.z == 1].all()
    assert joins.any() == (gap == 0)


def test_a_repeated_row_does_not_hide_the_gaps():
    data = spells(1000, lambda rng, n: rng.uniform(5, 30, n))
    data = pd.concat([data, data.head(2)])
    assert chains(data, data["id"]).later.any()


@pytest.mark.parametrize("n", [60, 300, 20_000])
@pytest.mark.parametrize("size", [2, 3, 30, 500])
@pytest.mark.parametrize("ages", [3, 20, 2000])
@pytest.mark.parametrize("alike", [False, True])
def test_different_people_are_not_one(n, size, ages, alike):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        family = np.arange(n) // size
        first = rng.integers(ages, size=n) + alike * rng.integers(3 * ages, size=n)[family]
        life, stay = rng.integers(1, ages + 1, (2, n))
        data = {"first": first, "last": first + np.minimum(life, stay), "event": life <= stay}
        assert not chains(data, family).later.any()


def test_parents_and_children_are_not_one_person():
    rng = np.random.default_rng(0)
    first = np.tile([30, 60], 200) + rng.integers(15, size=400)
    data = {"first": first, "last": first + rng.integers(1, 16, 400)}
    data["event"] = rng.random(400) < 0.2
    assert not chains(data, np.arange(400) // 2).later.any()


def test_rows_that_start_the_day_after_suit_coxph_as_they_are():
    data = spells(300, lambda rng, n: 1)
    half_open = SPELLS.replace("=first", "=first - 1, closed='right'")
    fits = [tr.CoxPH.from_formula(formula, data).fit() for formula in (SPELLS, half_open)]
    assert_allclose(*(fit.summary_frame() for fit in fits))
    assert tr.diagnose(SPELLS, data).split_rows
    with pytest.raises(tr.DataError, match=r"starts after.*different people.*first - 1"):
        tr.AdditiveHazards.from_formula(SPELLS, data)
