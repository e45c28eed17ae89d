"""Time and peak memory from 100,000 to 1,000,000 rows, from formula to standard errors."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from scipy import stats

import truncreg as tr

TERMS = "z1 + z2 + z3 + z4 + z5"


def npmle(data):
    result = tr.NPMLE.from_formula("Surv(time, left, right) ~ 1", data).fit()
    result.quantile([0.25, 0.5, 0.75])
    return result


JOBS = {
    "CoxPH": lambda d: tr.CoxPH.from_formula(f"Surv(time, left) ~ {TERMS}", d).fit(),
    "CoxEM": lambda d: tr.CoxEM.from_formula(f"Surv(time, left, right) ~ {TERMS}", d).fit(),
    "CoxIPW": lambda d: tr.CoxIPW.from_formula(f"Surv(time, left, right) ~ {TERMS}", d).fit(),
    "NPMLE": npmle,
    "AdditiveHazards": lambda d: tr.AdditiveHazards.from_formula(
        f"Surv(time, left) ~ {TERMS}", d
    ).fit(),
}


def measure(name, n):
    data = tr.simulate.rennert_xie(n, rng=0)
    if name == "AdditiveHazards":
        data = tr.simulate.huang_qin(n, entry=stats.uniform(0, 8), rng=0).rename(
            columns={"z": "z1"}
        )
        data["z2"] = np.random.default_rng(2).normal(size=n)
    data[["z3", "z4", "z5"]] = np.random.default_rng(1).normal(size=(n, 3))
    JOBS[name](data.head(2000))
    seconds = []
    for _ in range(3):
        begin = time.perf_counter()
        assert JOBS[name](data).converged
        seconds.append(time.perf_counter() - begin)
    return min(seconds), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


if __name__ == "__main__":
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in JOBS:
            (small, _), (large, peak) = (
                pool.submit(measure, name, n).result() for n in (10**5, 10**6)
            )
            print(f"{name}: {small:.3f} s, {large:.2f} s, {large / small:.1f}-fold, {peak:.0f} MB")
