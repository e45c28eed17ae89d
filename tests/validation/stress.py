"""Each default estimator on designs that are harder than the papers'."""

import warnings
from functools import partial

import numpy as np
from scipy import stats

import truncreg as tr
from tests.validation import SEED

MODELS = [tr.CoxPH, tr.CoxEM, tr.CoxIPW, tr.AdditiveHazards, tr.TransformationCox]
STRESSES = ["none", "n = 50", "coarse grid", "rare covariate", "80% truncated", "ten covariates"]


def design(model, stress, rng):
    """z is binary with coefficient 0.7; x1 is uniform and has the same one."""
    count, heavy = 9 if stress == "ten covariates" else 1, stress == "80% truncated"
    covariates = {"z": stats.bernoulli(0.03 if stress == "rare covariate" else 0.5)}
    covariates |= {f"x{k + 1}": stats.uniform() for k in range(count)}

    def time(rng, rows):
        effect, draw = 0.7 * (rows.z + rows.x1), rng.exponential(size=len(rows))
        return (
            draw / (0.5 + effect)
            if model is tr.AdditiveHazards
            else (draw / np.exp(effect - 0.7)) ** 0.5
        )

    def left(rng, rows):
        latent = rng.uniform(-0.2, 4.8 if heavy else 1.6, len(rows))
        if stress == "bounds depend on z":
            return latent - 0.8 * rows.z
        return 0.7 * latent + 0.3 * rows.time if model is tr.TransformationCox else latent

    def window(rng, rows):
        if stress == "no positivity":
            return rng.uniform(0.4, 1.0, len(rows))
        return rng.exponential(1.5, len(rows)) + 0.3 + rows.left

    bounded = model in (tr.CoxEM, tr.CoxIPW)
    data = tr.simulate.sample(
        50 if stress == "n = 50" else 300,
        time,
        None if stress == "no positivity" else left,
        window if bounded else None,
        None if bounded else stats.expon(0, 6),
        covariates=covariates,
        params={"z": 0.7},
        rng=rng,
    )
    if stress == "coarse grid":
        times = [name for name in ("time", "left", "right") if name in data]
        data[times] = np.ceil(data[times] * 4) / 4
    return data


def fit(model, data):
    options = (
        {"n_boot": 40, "rng": data.attrs["seed"], "progress": False}
        if model is tr.TransformationCox
        else {}
    )
    result = model.from_formula(data.attrs["formula"], data).fit(**options)
    if "Positivity is doubtful" in str(result.summary()):  # the summary alone says this
        warnings.warn("positivity", stacklevel=1)
    return result


def main():
    cells = [(model, stress) for model in MODELS for stress in STRESSES]
    rows = {}
    for model, stress in [*cells, (tr.CoxEM, "no positivity"), (tr.CoxIPW, "bounds depend on z")]:
        n_samples = 100 if model is tr.TransformationCox else 500
        sampler, estimators = partial(design, model, stress), {"": partial(fit, model)}
        row = tr.simulate.study(
            sampler, estimators, n_samples, rng=SEED, n_jobs=-1, progress=False
        ).loc["", "z"]
        rows[model.__name__, stress] = {
            "samples": n_samples,
            "truncated": sampler(rng=0).attrs["truncated"],
            **row,
        }
    print("\n| Model | Design | Truncated | Bias | SD | Mean SE | Coverage | Failed | Warned |")
    print("| --- " * 9 + "|")
    for (model, stress), row in sorted(rows.items(), key=lambda item: item[0][0]):
        figures = " | ".join(f"{row[name]:.2f}" for name in ("bias", "sd", "mean_se", "coverage"))
        shares = f"{row['failures']:.0f} | {row['warned'] / row['samples']:.0%}"
        print(f"| `{model}` | {stress} | {row['truncated']:.0%} | {figures} | {shares} |")
