"""Mandel et al. (2018): Tables 1, 2 and 4."""

import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from replication import Figure, Page, Table, fit, frame, from_resamples, published, resamples

import truncreg as tr

# Covariate, approach; then bias, SD and the mean naive SE.
TABLE_1 = """
binary complete -0.003 0.073 0.070
binary unadjusted 0.050 0.095 0.095
binary weighted -0.003 0.100 0.095
continuous complete -0.001 0.043 0.042
continuous unadjusted 0.113 0.059 0.061
continuous weighted 0.001 0.070 0.059
"""
# Width, n, term; then bias, SD, bootstrap SE, and the coverage of Wald and basic intervals.
TABLE_2 = """
6 100 z1 -0.130 0.319 0.339 0.959 0.949
6 200 z1 -0.071 0.205 0.215 0.958 0.958
6 400 z1 -0.024 0.144 0.146 0.955 0.935
9 100 z1 -0.124 0.299 0.328 0.975 0.963
9 200 z1 -0.069 0.197 0.207 0.965 0.960
9 400 z1 -0.033 0.140 0.141 0.950 0.970
12 100 z1 -0.136 0.291 0.324 0.975 0.960
12 200 z1 -0.069 0.185 0.205 0.982 0.970
12 400 z1 -0.031 0.135 0.138 0.950 0.953
6 100 z2 -0.204 0.324 0.358 0.962 0.964
6 200 z2 -0.102 0.206 0.222 0.955 0.950
6 400 z2 -0.050 0.162 0.148 0.935 0.918
9 100 z2 -0.188 0.309 0.330 0.975 0.943
9 200 z2 -0.088 0.193 0.207 0.972 0.943
9 400 z2 -0.045 0.135 0.140 0.965 0.945
12 100 z2 -0.181 0.292 0.333 0.988 0.953
12 200 z2 -0.097 0.189 0.209 0.968 0.945
12 400 z2 -0.049 0.144 0.140 0.952 0.923
"""
# Onset, model, term; then coefficient, limits and naive coefficient. Our copy lacks those at "?".
TABLE_4 = """
early a10398g a10398g[T.G] -0.126 -0.62 0.32 -0.137
early pgc1a pgc1a[T.AG] 0.150 -0.23 0.54 0.238
early pgc1a pgc1a[T.G] 0.196 -0.28 0.64 0.340
early a10398g+pgc1a a10398g[T.G] -0.140 -0.68 0.34 -0.169
early a10398g+pgc1a pgc1a[T.AG] 0.144 -0.26 0.55 0.288
early a10398g+pgc1a pgc1a[T.G] 0.210 -0.28 0.63 0.360
late a10398g a10398g[T.G] ? -0.31 1.26 0.157
late pgc1a pgc1a[T.AG] -1.161 -2.00 0.21 -0.637
late pgc1a pgc1a[T.G] ? -1.06 0.19 -0.273
late a10398g+pgc1a a10398g[T.G] ? -0.04 1.18 0.145
late a10398g+pgc1a pgc1a[T.AG] ? -2.03 0.01 -0.648
late a10398g+pgc1a pgc1a[T.G] ? -1.13 0.00 -0.295
"""


def population(covariate, rng):
    """Draw the 1,000 subjects of `tr.simulate.mandel_gamma` before truncation."""
    z = 1.0 * (rng.random(1000) < 0.38) if covariate == "binary" else rng.normal(size=1000)
    bounds = {"left": rng.gamma(1, 1 / 2, 1000), "right": rng.gamma(2, 1, 1000)}
    data = pd.DataFrame({"time": np.sqrt(rng.exponential(np.exp(-z))), "z": z, **bounds})
    data.attrs = {"params": {"z": 1.0}, "formula": "Surv(time) ~ z"}
    return data


def seen(data):
    return data[data.time.between(data.left, data.right)]


def weighted(data):
    """Return the weighted estimate with the paper's naive error, from a Cox fit with an offset."""
    result = fit(tr.CoxIPW, seen(data), "Surv(time, left, right) ~ z", cov_type="none")
    rows = data.assign(shift=-np.log(result.selection_probabilities)).dropna()
    naive = fit(tr.CoxPH, rows, "Surv(time) ~ z + offset(shift)")
    return frame(result)[["coef"]].assign(se=naive.bse)


def table_1(page):
    samples = page.size(4, 1000, 1000)
    note = "The weighted fit's SE is the paper's naive one, which `CoxIPW` does not offer."
    table = Table(page, "Table 1", f"{samples:,} samples a design (paper: 1,000). {note}")
    fits = {
        "complete": partial(fit, tr.CoxPH),
        "unadjusted": lambda data: fit(tr.CoxPH, seen(data)),
        "weighted": weighted,
    }
    designs = {kind: partial(population, kind) for kind in ("binary", "continuous")}
    studies, printed = page.studies("Table 1", designs, fits, samples), published(TABLE_1, 2)
    columns = {"bias": "Bias", "sd": "SD", "mean_se": "SE"}
    for (kind, study), name in product(studies.items(), fits):
        for (column, head), text in zip(columns.items(), printed[kind, name], strict=True):
            table.compare((kind, name), head, study.figure(name, "z", column), text)
    table.show(["Covariate", "Fit"], studies.values())


def table_2(page):
    samples, booted, n_boot = page.size((4, 3, 10), (400, 80, 200), (400, 400, 1000))
    sizes = page.size([100], [100], [100, 200, 400])
    note = (
        f"The weighting columns. Bias and SD are from {samples} samples a design (paper: 400). The "
        f"bootstrap columns are for n in {sizes}, from {booted} samples with {n_boot:,} resamples "
        "(paper: every n, 400 and 1,000)."
    )
    table, printed = Table(page, "Table 2", note, 400), published(TABLE_2, 3)
    designs = {
        (width, n): partial(tr.simulate.mandel_window, n, width=width)
        for width, n in product((6, 9, 12), (100, 200, 400))
    }
    fits = {"weighted": partial(fit, tr.CoxIPW, cov_type="none")}
    plain = page.studies("Table 2", designs, fits, samples)
    fits = {"bootstrap": lambda data: frame(fit(tr.CoxIPW, data, n_boot=n_boot), basic="basic")}
    boot = page.studies(
        "Table 2", {k: d for k, d in designs.items() if k[1] in sizes}, fits, booted
    )
    for key, term in product(plain, ("z1", "z2")):
        ours = [plain[key].figure("weighted", term, column) for column in ("bias", "sd")]
        if key in boot:
            ours += [boot[key].figure("bootstrap", term, c) for c in ("mean_se", "coverage")]
            ours.append(boot[key].covered("bootstrap", term, "basic"))
        heads = ("Bias", "SD", "Bootstrap SE", "Wald coverage", "Basic coverage")
        for head, figure, text in zip(heads, ours, printed[(*map(str, key), term)], strict=False):
            table.compare((*key, term), head, figure, text)
    table.show(["Width", "n", "Term"], [*plain.values(), *boot.values()])


def table_4(page, folder):
    if folder is None:
        page.say("## Table 4", "Skipped: it needs `--parkinson FOLDER`.")
        return
    n_boot = page.size(20, 2000, 2000)
    note = (
        "The Parkinson's data (Clark et al., 2011), given by `--parkinson FOLDER`. The limits are "
        f"basic bootstrap ones from {n_boot:,} resamples (paper: 2,000). A coefficient has no "
        "error but rounding. One that stands alone is illegible in our copy of the paper."
    )
    table, fits = Table(page, "Table 4", note, 2000), {}
    for row, theirs in published(TABLE_4, 3).items():
        onset, model, term = row
        if (onset, model) not in fits:
            data = pd.read_csv(folder / f"parkinson_{onset}.csv").dropna()
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", tr.TruncationWarning)
                fits[onset, model] = (
                    fit(tr.CoxIPW, data, f"Surv(time, left, right) ~ {model}", n_boot=n_boot),
                    fit(tr.CoxPH, data, f"Surv(time) ~ {model}"),
                )
        result, naive = fits[onset, model]
        reflected = 2 * result.params[term] - resamples(result)[term]
        limits = [from_resamples(partial(np.quantile, q=q), reflected) for q in (0.025, 0.975)]
        ours = [Figure(result.params[term]), *limits, Figure(naive.params[term])]
        for head, figure, text in zip(
            ("Coef", "Lower", "Upper", "Naive"), ours, theirs, strict=True
        ):
            if text == "?":
                table.put(row, head, f"{figure.value:.3f}")
            else:
                group = f"{onset} limits" if figure.error else "coefficients"
                table.compare(row, head, figure, text, group)
    table.show(["Onset", "Model", "Term"], fits=[one for pair in fits.values() for one in pair])


if __name__ == "__main__":
    files = "the folder that holds parkinson_early.csv and parkinson_late.csv"
    page = Page("mandel", "Mandel et al. (2018)", parkinson=files)
    folder = page.options.parkinson
    if folder and not all((folder / f"parkinson_{g}.csv").is_file() for g in ("early", "late")):
        raise SystemExit(f"--parkinson must be {files}, and {folder} is not.")
    table_1(page)
    table_2(page)
    table_4(page, folder)
    page.save()
