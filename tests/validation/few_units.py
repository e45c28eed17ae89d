"""Few units: coverage by the effective number, the jackknife, and warnings on sound fits."""

import numpy as np
import pandas as pd

import truncreg as tr
from truncreg.errors import held_warnings
from truncreg.inference.effective import units_behind_coefficients

CODES = {"few-clusters", "few-rows", "few-events", "few-clusters-in-curve"}


def hospitals(rng, clusters=20, spread=1.0, size=1700):
    """Return a registry whose hospitals differ in size and hazard. No column has an effect."""
    shares = rng.lognormal(0, spread, clusters)
    site = rng.choice(clusters, size, p=shares / shares.sum())
    frailty = rng.normal(0, 0.3, clusters)[site]
    onset = rng.uniform(1995, 2020, size)
    data = pd.DataFrame({"site": site, "time": 6 * rng.weibull(2, size) / np.exp(frailty / 2)})
    data = data.assign(x=site % 2, left=2005 - onset, right=2020 - onset)
    return data.query("left <= time <= right")


def covers(result):
    return result.pvalues.iloc[0] > 0.05


def warns(result):
    return bool(CODES & set(result._record.caution_codes))


def unequal_clusters(rng, samples=400):
    found = []
    for _ in range(samples):
        model = tr.CoxEM.from_formula("Surv(time, left, right) ~ x + cluster(site)", hospitals(rng))
        fits = [model.fit(cov_type=name) for name in ("sandwich", "jackknife")]
        found.append([[covers(fit), warns(fit), covers(fit) or warns(fit)] for fit in fits])
    columns = ["covers", "warns", "either"]
    return pd.DataFrame(np.mean(found, axis=0), ["sandwich", "jackknife"], columns)


def by_effective_number(rng, samples=3000, size=400):
    found = []
    for number in range(samples):
        site = None
        time = rng.exponential(size=size)
        if number % 5 < 3:
            clusters = rng.choice([10, 14, 20, 30])
            shares = rng.lognormal(0, rng.choice([0, 0.5, 1, 1.3]), clusters)
            site = rng.choice(clusters, size, p=shares / shares.sum())
            time /= rng.lognormal(0, 0.3, clusters)[site]
            columns = [site % 2, site < rng.integers(1, 7), rng.normal(size=clusters)[site]]
            x = columns[number % 5]
        elif number % 5 == 3:
            x = np.arange(size) < rng.integers(1, 16)
        else:
            x = rng.lognormal(0, rng.choice([1, 1.5]), size)
        if x.min() == x.max():
            continue
        model = tr.CoxPH(tr.Surv(time), x[:, None].astype(float), groups=site)
        fits = {"rows": model.fit(cov_type="sandwich", checks=False)}
        analysis = fits["rows"]._analysis
        effective = units_behind_coefficients(analysis.fit.sample, analysis.units)[0]
        if site is not None:
            jackknife = model.fit(cov_type="jackknife", checks=False)
            fits = {"clusters": fits["rows"], "jackknife": jackknife}
        found += [(name, effective, covers(fit)) for name, fit in fits.items()]
    table = pd.DataFrame(found, columns=["kind", "effective", "covers"])
    bands = pd.cut(table["effective"], [0, 2, 3, 5, 10, 15, np.inf])
    return table.groupby(["kind", bands], observed=True)["covers"].agg(["mean", "size"]).unstack(0)


def events_for_columns(rng, samples=40, size=200):
    found = {}
    for columns in (50, 40, 20, 10):
        rejected = []
        for _ in range(samples):
            data = hospitals(rng, size=3 * size).head(size)
            response = tr.Surv(data["time"], data["left"], data["right"])
            fit = tr.CoxEM(response, rng.normal(size=(size, columns))).fit(checks=False)
            rejected.append(np.mean(fit.pvalues < 0.05))
        found[size / columns] = np.mean(rejected)
    return pd.Series(found, name="size of a test, by events for each column")


def sound_fits(rng):
    found = {}
    terms = "x + z + C(stage)"
    for size, samples in [(400, 100), (20_000, 10)]:
        for name, formula in [("rows", terms), ("100 clusters", f"{terms} + cluster(site)")]:
            said = []
            for _ in range(samples):
                data = hospitals(rng, 100, 0.3, 3 * size).head(size)
                data = data.assign(z=rng.normal(size=size), stage=rng.integers(3, size=size))
                model = tr.CoxEM.from_formula(f"Surv(time, left, right) ~ {formula}", data)
                said.append(warns(model.fit(cov_type="sandwich")))
            found[name, size] = np.mean(said)
    return pd.Series(found, name="sound fits that warn")


def main():
    for study in (unequal_clusters, by_effective_number, events_for_columns, sound_fits):
        with held_warnings():
            print(study(np.random.default_rng(2026)).round(3), flush=True)
