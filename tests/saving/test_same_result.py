"""A saved, copied or stripped result is the same result."""

import copy
import datetime as dt
import decimal
import json
import pickle
import uuid
import zoneinfo

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_index_equal, assert_series_equal

import truncreg as tr
from tests.samples import truncated
from truncreg.inputs.packing import pack_index, unpack_index

N = 60
DATA = truncated(1, N)
HOURS = pd.date_range("2020-03-20", periods=N, freq="7h", tz="UTC")
ZONES = [
    tz.tzutc(),
    tz.tzlocal(),
    tz.tzoffset("X", -12600),
    zoneinfo.ZoneInfo("Europe/Paris"),
    dt.timezone(dt.timedelta(hours=-3.5)),
]
MISNAMED = dt.timezone(dt.timedelta(hours=5), "CET")
INDEXES = [
    pd.period_range("2020-01", periods=N, freq="M", name="month"),
    pd.period_range("2020", periods=N, freq="2Q-MAR").insert(0, pd.NaT)[:N],
    pd.interval_range(0, N, closed="left"),
    pd.IntervalIndex.from_arrays(HOURS, HOURS + pd.Timedelta(days=1)),
    pd.CategoricalIndex(pd.cut(np.arange(N), 3)),
    pd.MultiIndex.from_product([pd.period_range("2020", periods=30, freq="Y"), [1, 2]]),
    pd.Index([uuid.UUID(int=k) for k in range(N)]),
    pd.Index([decimal.Decimal(k) / 4 for k in range(N)]),
    pd.Index([(day, 1) for day in HOURS], tupleize_cols=False),
    pd.Index([pd.Period("2020"), pd.Interval(0, 1), HOURS[0], "a", 1, pd.NA] * 10),
    pd.Index(range(N), dtype=object),
    pd.Index([2**60 + 1, None] * 30, dtype="Int64"),
    pd.Index(["a", None] * 30, dtype="string"),
    pd.timedelta_range(0, periods=N),
    *(HOURS.tz_convert(zone) for zone in [*ZONES, MISNAMED]),
]


def reloaded(result):
    return pickle.loads(pickle.dumps(result))


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: str(index.dtype))
def test_labels_of_any_type_survive(index):
    result = tr.CoxPH.from_formula("Surv(time) ~ x", DATA.set_axis(index)).fit()
    for twin in reloaded(result), copy.deepcopy(result):
        assert_index_equal(twin.predict().index, index, exact=True)
        assert_series_equal(twin.resid_martingale, result.resid_martingale)


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("I(v.dt.hour)", HOURS.tz_convert(MISNAMED)),
        ("I(v.dt.hour)", HOURS.tz_convert(tz.tzoffset(None, 7200))),
        ("v", pd.cut(DATA.o, 3)),
        ("strata(v)", pd.cut(DATA.o, 2)),
        ("I(v.cat.codes)", pd.cut(DATA.o, 3)),
        ("C(v)", pd.PeriodIndex(["2020Q1", "2020Q2"] * 30, freq="Q")),
        ("strata(v)", pd.Categorical(pd.PeriodIndex(["2020Q1", "2020Q2"] * 30, freq="Q"))),
    ],
)
def test_columns_of_any_type_survive(term, column):
    data = DATA.assign(v=column)
    result = tr.CoxPH.from_formula(f"Surv(time) ~ b + {term}", data).fit()
    loaded = reloaded(result)
    assert_frame_equal(loaded.predict_survival(data, [0.5]), result.predict_survival(data, [0.5]))
    averages = [
        fit.standardized_survival("b", [0, 1], [0.5], n_boot=3, rng=0).summary_frame()
        for fit in (loaded, result)
    ]
    assert_frame_equal(*averages)


def as_format_2(zone):
    return {"name": None, "values": HOURS.tz_convert(None).to_numpy(), "zone": str(zone)}


@pytest.mark.parametrize(
    ("text", "zone"),
    [
        *((zone, zone) for zone in ZONES),
        ("pytz.FixedOffset(-90)", dt.timezone(dt.timedelta(minutes=-90))),
        ("tzfile('/another/machine/zoneinfo/Europe/Paris')", "Europe/Paris"),
        (tz.gettz("America/Argentina/Cordoba"), "America/Argentina/Cordoba"),
    ],
    ids=str,
)
def test_a_zone_of_format_2_is_told_from_its_text(text, zone):
    found = unpack_index(as_format_2(text))
    assert found.tz_localize(None).equals(HOURS.tz_convert(zone).tz_localize(None))


def test_a_zone_that_cannot_be_told_keeps_the_instants():
    with pytest.warns(tr.TruncationWarning, match="'Ward time'"):
        assert unpack_index(as_format_2("Ward time")).equals(HOURS)


def test_a_label_that_no_file_can_hold_becomes_text():
    class Local:
        def __str__(self):
            return "local"

    assert unpack_index(reloaded(pack_index(pd.Index([Local(), 1])))).tolist() == ["local", 1]


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_copy_keeps_a_local_function(duplicate):
    def half(x):
        return x / 2

    result = tr.CoxPH.from_formula("Surv(time) ~ half(x)", DATA).fit()
    twin = duplicate(result)
    del half
    assert_series_equal(twin.predict(DATA), result.predict(DATA))
    twin.remove_data()
    assert len(result.predict()) == N


@pytest.mark.parametrize("name", ["CoxPH", "CoxEM", "ParametricAFT"])
def test_merged_rows_are_resampled_alike(name):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"b": rng.integers(3, size=20_000)})
    data["t"] = np.ceil(4 * rng.weibull(2, 20_000))
    options = {"rounding": "floor", "step": 1} if name == "ParametricAFT" else {"ties": "grouped"}
    model = getattr(tr, name).from_formula("Surv(t) ~ b", data, **options)
    result = model.fit(cov_type="bootstrap", n_boot=4, rng=1)
    errors = [fit.get_prediction({"b": [0]}, [3]).se for fit in (reloaded(result), result)]
    assert_allclose(*errors, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
@pytest.mark.parametrize("start", [None, [0.2]])
def test_a_fit_that_stopped_short_stays_there(start):
    data = truncated(3, 150, "left")
    model = tr.TransformationCox.from_formula("Surv(time, left, event=event) ~ x", data)
    result = model.fit(cov_type="none", maxiter=1, start_params=start)
    assert not result.converged
    assert_allclose(reloaded(result).latent_left, result.latent_left)
    weighted = tr.CoxIPW.from_formula("Surv(time, left, right) ~ x", DATA).fit(maxiter=1)
    assert_allclose(reloaded(weighted).selection_probabilities, weighted.selection_probabilities)


@pytest.mark.parametrize("rng", [1, None, np.random.default_rng(1), np.random.RandomState(1)])
def test_the_reported_seed_repeats_the_bootstrap(rng):
    model = tr.CoxPH.from_formula("Surv(time) ~ x", DATA)
    first = model.fit(cov_type="bootstrap", n_boot=4, rng=rng)
    seed = json.loads(json.dumps(reloaded(first).mle_settings["rng"]))
    assert model.fit(cov_type="bootstrap", n_boot=4, rng=seed).bse.equals(first.bse)
    errors = [first.get_prediction({"x": [0]}, [0.5], rng=rng).se for rng in (None, seed)]
    assert_frame_equal(*errors)


def test_a_callers_list_is_a_seed_like_any_other():
    model = tr.CoxPH.from_formula("Surv(time) ~ x", DATA)
    seeds = [20240101, 1, 2, 3], np.random.default_rng([20240101, 1, 2, 3])
    first, second = (model.fit(cov_type="bootstrap", n_boot=4, rng=rng) for rng in seeds)
    assert first.bse.equals(second.bse)


def test_counts_are_still_asked_for_without_the_rows():
    result = tr.CoxPH.from_formula("Surv(time) ~ x", DATA, freq_weights="w").fit()
    wanted = result.concordance(DATA, freq_weights="w")
    result.remove_data()
    result.remove_data()
    for stripped in result, reloaded(result):
        assert stripped.concordance(DATA, freq_weights="w") == wanted
        with pytest.raises(tr.DataError, match="pass freq_weights="):
            stripped.concordance(DATA)


def test_what_a_stripped_result_refuses_does_not_depend_on_earlier_calls():
    result = tr.ParametricPH.from_formula("Surv(time) ~ x", DATA).fit(cov_type="none")
    result.get_prediction({"x": [0]}, [0.5])
    result.remove_data()
    assert vars(result).keys() == vars(reloaded(result)).keys()
