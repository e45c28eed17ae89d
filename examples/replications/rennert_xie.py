"""Rennert and Xie: Table 1 and Figures 2 to 4."""

from functools import partial
from itertools import product

import numpy as np
from replication import SEED, Page, Table, fit, published

import truncreg as tr

# Effect of z1 on L, n, method; then bias, SD, SE, relative MSE and coverage for z1 and for z2.
TABLE_1 = """
-1 100 EM 0.01 0.13 0.14 1.05 0.96 -0.00 0.14 0.13 0.82 0.94
-1 100 weighted 0.10 0.15 0.16 1.94 0.95 0.06 0.15 0.15 1.11 0.95
-1 100 standard -0.05 0.12 0.12 1.00 0.91 -0.10 0.12 0.11 1.00 0.82
-1 250 EM -0.01 0.08 0.08 0.64 0.95 -0.02 0.08 0.08 0.38 0.94
-1 250 weighted 0.08 0.09 0.09 1.54 0.89 0.04 0.09 0.09 0.55 0.92
-1 250 standard -0.07 0.07 0.07 1.00 0.83 -0.11 0.07 0.07 1.00 0.60
0 100 EM -0.01 0.12 0.13 0.67 0.96 0.00 0.13 0.13 1.07 0.96
0 100 weighted -0.05 0.12 0.13 0.75 0.94 0.02 0.12 0.13 0.99 0.96
0 100 standard -0.10 0.11 0.12 1.00 0.84 -0.04 0.11 0.11 1.00 0.92
0 250 EM -0.01 0.08 0.08 0.38 0.95 -0.01 0.08 0.08 0.80 0.95
0 250 weighted -0.05 0.08 0.08 0.56 0.89 0.01 0.07 0.08 0.76 0.95
0 250 standard -0.10 0.07 0.07 1.00 0.68 -0.05 0.07 0.07 1.00 0.88
1 100 EM 0.03 0.16 0.16 0.72 0.95 0.01 0.14 0.14 1.15 0.96
1 100 weighted 0.20 0.15 0.15 1.74 0.78 0.00 0.14 0.15 1.23 0.96
1 100 standard 0.13 0.13 0.12 1.00 0.82 -0.05 0.12 0.12 1.00 0.92
1 250 EM 0.00 0.09 0.09 0.45 0.94 -0.01 0.08 0.08 0.73 0.94
1 250 weighted 0.18 0.09 0.09 2.22 0.45 -0.01 0.09 0.09 0.87 0.95
1 250 standard 0.11 0.08 0.07 1.00 0.67 -0.06 0.07 0.07 1.00 0.84
"""
TERMS = ("z1", "z2")
COLUMNS = {"bias": "Bias", "sd": "SD", "mean_se": "SE", "ratio": "rMSE", "coverage": "Coverage"}
FITS = {
    "exact EM": partial(fit, tr.CoxEM),
    "weighted": partial(fit, tr.CoxIPW, weighting="unstabilized"),
    "standard": partial(fit, tr.CoxPH, formula="Surv(time) ~ z1 + z2"),
}


def table_1(page):
    samples, n_boot = page.size(4, 300, 1000), page.size(0, 0, 200)
    errors = (
        "The EM and weighted standard errors come from 200 resamples, as in the paper."
        if n_boot
        else "Our standard errors are analytic, where the paper's EM and weighted ones come from "
        "200 resamples. The published EM's SE and coverage need a bootstrap, and so `--full`."
    )
    note = f"{samples:,} samples a design (paper: 1,000). Both EM fits face the paper's EM row."
    table = Table(page, "Table 1", f"{note} {errors}")
    fits = {name: partial(FITS[name], n_boot=n_boot) for name in ("exact EM", "weighted")}
    fits["published EM"] = partial(
        fit, tr.CoxEM, method="published", cov_type="none", n_boot=n_boot
    )
    fits["standard"] = FITS["standard"]
    designs = {
        (effect, n): partial(tr.simulate.rennert_xie, n, left_effect=effect)
        for effect, n in product((-1, 0, 1), (100, 250))
    }
    studies, printed = page.studies("Table 1", designs, fits, samples), published(TABLE_1, 3)
    for (effect, n), study in studies.items():
        for name in ("exact EM", "published EM", "weighted", "standard"):
            theirs = printed[str(effect), str(n), name.split()[-1]]
            for (term, column), text in zip(product(TERMS, COLUMNS), theirs, strict=True):
                if (name, column) == ("standard", "ratio"):
                    continue
                if name == "published EM" and column in ("mean_se", "coverage") and not n_boot:
                    continue
                if column == "ratio":
                    figure = study.ratio(name, "standard", term)
                else:
                    figure = study.figure(name, term, column)
                table.compare((effect, n, name, term), COLUMNS[column], figure, text, name)
    table.show(["Effect on L", "n", "Method", "Term"], studies.values())


def design(left_effect, right_effect, left_share, right_share):
    """Scale the bounds so that each truncates its share of the population."""
    draw = partial(tr.simulate.rennert_xie, left_effect=left_effect, right_effect=right_effect)
    everyone = draw(100_000, left_scale=1e-6, right_scale=1e6, rng=SEED)
    left = 1e-6 * np.quantile(everyone.time / everyone.left, left_share)
    right = 1e6 * np.quantile(everyone.time / everyone.right, 1 - right_share)
    return partial(draw, 250, left_scale=left, right_scale=right if right_share else np.inf)


def figure(page, title, note, heads, designs, claims, fits=FITS):
    """Tabulate a figure, and count the designs in which each of the paper's claims holds."""
    samples = page.size(4, 150, 1000)
    note += (
        f" n = 250, {samples:,} samples a design (paper: 1,000). The paper gives no numbers, so "
        "these are ours alone, on our own grid. A bias has its Monte Carlo error in brackets."
    )
    table, studies = Table(page, title, note), page.studies(title, designs, fits, samples)
    for (key, study), term in product(studies.items(), TERMS):
        for name in fits:
            bias = study.figure(name, term, "bias")
            table.put((*key, term), f"Bias, {name}", f"{bias.value:.3f} ({bias.error:.3f})")
        for name in ("exact EM", "weighted"):
            ratio = study.ratio(name, "standard", term).value
            table.put((*key, term), f"rMSE, {name}", f"{ratio:.2f}")
    table.show([*heads, "Term"], studies.values())
    lines = ["| The paper's direction | Designs where it holds |", "| --- | --- |"]
    for claim, holds in claims.items():
        counts = [sum(holds(s.table.xs(t, level="term")) for s in studies.values()) for t in TERMS]
        lines.append(f"| {claim} | z1: {counts[0]}, z2: {counts[1]}, of {len(studies)} |")
    page.say("\n".join(lines))


def small(name):
    return lambda table: abs(table.bias[name]) < 0.05


def biased(name):
    return lambda table: abs(table.bias[name]) > 3 * table.bias_mcse[name]


def better(name, other):
    return lambda table: table.mse[name] < table.mse[other]


def alike(name, other):
    return lambda table: 0.8 < table.mse[name] / table.mse[other] < 1.25


def figures(page):
    shares = page.size([0.25], [0.1, 0.25, 0.4], [0.05, 0.1, 0.2, 0.3, 0.4])
    grid, heads = list(product(shares, shares)), ["Left share", "Right share"]
    little = {"EM bias is small (under 0.05)": small("exact EM")}
    standard = {"The standard fit is biased (by three errors)": biased("standard")}
    weighted = {"EM has a lower MSE than weighting": better("exact EM", "weighted")}
    claims = little | standard | weighted
    claims["Weighting is biased for z1, and much less for z2"] = biased("weighted")
    claims["EM mostly has a lower MSE than the standard fit"] = better("exact EM", "standard")
    designs = {cell: design(1, 1, *cell) for cell in grid}
    figure(page, "Figure 2", "Both bounds depend on z1.", heads, designs, claims)

    claims = little | standard
    claims["Weighting's bias is small (under 0.05)"] = small("weighted")
    claims["EM and weighting have like MSEs (ratio 0.8 to 1.25)"] = alike("exact EM", "weighted")
    designs = {cell: design(0, 0, *cell) for cell in grid}
    figure(page, "Figure 3", "The bounds are independent.", heads, designs, claims)

    claims = little | weighted
    claims["Weighting is biased (by three errors)"] = biased("weighted")
    claims["EM and the standard fit have like MSEs"] = alike("exact EM", "standard")
    effects = page.size([-1], [-1, -0.5, 0, 0.5, 1], [-1, -0.5, 0, 0.5, 1])
    designs = {(effect,): design(effect, 1, 0.25, 0) for effect in effects}
    fits = FITS | {"standard": partial(fit, tr.CoxPH, formula="Surv(time, left) ~ z1 + z2")}
    note = "Left truncation alone, of a quarter. The standard fit has delayed entry."
    figure(page, "Figure 4", note, ["Effect on L"], designs, claims, fits)


if __name__ == "__main__":
    page = Page("rennert_xie", "Rennert and Xie")
    table_1(page)
    figures(page)
    page.save()
