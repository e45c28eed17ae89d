"""Each default estimator on designs that are harder than the papers'."""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import truncreg as tr
from tests.validation import SEED

SHARED = ["none", "coarse grid", "rare covariate", "80% truncated", "ten covariates", "tied bounds"]
STRESSES = {
    tr.CoxPH: [*SHARED, "closing date"],
    tr.CoxEM: [*SHARED, "no positivity"],
    tr.CoxIPW: [*SHARED, "no positivity", "bounds depend on z"],
    tr.AdditiveHazards: [*SHARED, "closing date"],
    tr.TransformationCox: [*SHARED, "closing date"],
}
LARGE = 20_000


def design(model, stress, rng, n=300, per_unit=4):
    """z is binary with coefficient 0.7; x1 is uniform and has the same one."""
    count, heavy = 9 if stress == "ten covariates" else 1, stress == "80% truncated"
    covariates = {"z": stats.bernoulli(0.03 if stress == "rare covariate" else 0.5)}
    covariates |= {f"x{k + 1}": stats.uniform() for k in range(count)}
    bounded = model in (tr.CoxEM, tr.CoxIPW)

    def time(rng, rows):
        effect, draw = 0.7 * (rows.z + rows.x1), rng.exponential(size=len(rows))
        if model is tr.AdditiveHazards:
            return draw / (0.5 + effect)
        return (draw / np.exp(effect - 0.7)) ** 0.5

    def left(rng, rows):
        latent = rng.uniform(-0.2, 4.8 if heavy else 1.6, len(rows))
        if stress == "bounds depend on z":
            return latent - 0.8 * rows.z
        if stress == "tied bounds":
            return np.floor(2 * latent.clip(0)) / 2
        return 0.7 * latent + 0.3 * rows.time if model is tr.TransformationCox else latent

    def right(rng, rows):
        if stress == "no positivity":
            return rng.uniform(0.4, 1.0, len(rows))
        if stress == "tied bounds":
            return rng.choice([0.5, 1.0, 1.5, 5.0], len(rows))
        return rng.exponential(1.5, len(rows)) + 0.3 + rows.left

    right_alone = bounded and stress in ("no positivity", "tied bounds")
    censoring = 1.3 if stress == "closing date" else stats.expon(0, 6)
    variables = [time, None if right_alone else left, right if bounded else None]
    variables.append(None if bounded else censoring)
    if stress != "coarse grid":
        return tr.simulate.sample(n, *variables, covariates=covariates, params={"z": 0.7}, rng=rng)

    # Who is seen is settled on the grid, as closed ends say.
    rng, rows = np.random.default_rng(rng), pd.DataFrame(index=range(6 * n))
    for name, source in covariates.items():
        rows[name] = source.rvs(len(rows), random_state=rng)
    for name, source in zip(["time", "left", "right", "end"], variables, strict=True):
        if source is not None:
            rows[name] = source(rng, rows) if name != "end" else source.rvs(len(rows), rng)
    times = [name for name in ("time", "left", "right", "end") if name in rows]
    rows[times] = np.ceil(rows[times] * per_unit) / per_unit
    if not bounded:
        rows = rows.assign(event=rows.time <= rows.end, time=np.minimum(rows.time, rows.end))
    data = rows[rows.time.between(rows.left, rows.get("right", np.inf))].head(n)
    bounds = "left, right" if bounded else "left, event=event"
    data.attrs["formula"] = f"Surv(time, {bounds}) ~ z + x1"
    return data


def trial(model, stress, n, number):
    data, options = design(model, stress, [SEED, number], n), {}
    if model is tr.TransformationCox:
        options = {"n_boot": 2 if n == LARGE else 40, "rng": number, "progress": False}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = model.from_formula(data.attrs["formula"], data).fit(**options)
        except (tr.DataError, tr.EstimationError):
            return np.nan, np.nan, True
    error = result.params["z"] - 0.7 if result.converged else np.nan
    return error, result.bse["z"], bool(caught)


def cell(model, stress, n):
    samples = 100 if model is tr.TransformationCox else 200 if n == LARGE else 500
    trials = Parallel(-1)(delayed(trial)(model, stress, n, k) for k in range(samples))
    table = pd.DataFrame(trials, columns=["error", "se", "warned"])
    fitted = table.dropna()
    if model is tr.TransformationCox and n == LARGE:
        # At this size the error hardly varies between samples, so their resamples are pooled.
        fitted = fitted.assign(se=np.sqrt((fitted.se**2).mean()))
    coverage = (fitted.error.abs() <= 1.96 * fitted.se).mean()
    bias = round(fitted.error.mean(), 2) + 0
    return f"{bias:.2f} | {coverage:.2f} | {table.warned.mean():.0%}", samples - len(fitted)


def main():
    heads = [f"{name}, {n:,}" for n in (300, LARGE) for name in ("Bias", "Coverage", "Warned")]
    print(f"\n| Model | Design | {' | '.join(heads)} | Failed |\n" + "| --- " * 9 + "|")
    for model, stresses in STRESSES.items():
        text, failed = cell(model, "none", 50)
        print(f"| `{model.__name__}` | 50 rows, not 300 | {text} | | | | {failed} |")
        for stress in stresses:
            texts, failed = zip(*(cell(model, stress, n) for n in (300, LARGE)), strict=True)
            row = f"| `{model.__name__}` | {stress} | {' | '.join(texts)} | {sum(failed)} |"
            print(row, flush=True)
