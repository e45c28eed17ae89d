"""Vakulenko-Lagun, Mandel and Betensky: Web Tables 1 and 3, and Web Appendix C."""

import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from replication import Figure, Page, Table, fit, frame, from_resamples, mean, published, resamples

import truncreg as tr

# Fit, n, term; then bias, SD, analytic and bootstrap SE, analytic and percentile coverage (for
# z2, the size of the test), and the MSE over that of IPW-S.
TABLE_1 = """
IPW-S 100 z1 0.025 0.185 0.166 0.177 0.924 0.925 -
IPW-S 300 z1 0.008 0.102 0.097 0.098 0.942 0.943 -
IPW-S 500 z1 0.005 0.076 0.076 0.076 0.956 0.948 -
IPW-S 1000 z1 0.001 0.055 0.055 0.054 0.954 0.949 -
IPW-S 100 z2 -0.017 0.279 0.282 0.283 0.049 0.063 -
IPW-S 300 z2 -0.006 0.165 0.167 0.159 0.049 0.059 -
IPW-S 500 z2 -0.007 0.126 0.129 0.123 0.045 0.062 -
IPW-S 1000 z2 0.000 0.087 0.093 0.088 0.041 0.053 -
IPW-NS 100 z1 0.021 0.207 - 0.194 - 0.930 1.242
IPW-NS 300 z1 0.003 0.121 - 0.111 - 0.943 1.415
IPW-NS 500 z1 0.002 0.095 - 0.088 - 0.945 1.567
IPW-NS 1000 z1 -0.001 0.070 - 0.064 - 0.942 1.642
IPW-NS 100 z2 -0.009 0.331 - 0.319 - 0.058 1.400
IPW-NS 300 z2 -0.001 0.207 - 0.185 - 0.066 1.556
IPW-NS 500 z2 -0.006 0.164 - 0.146 - 0.067 1.681
IPW-NS 1000 z2 0.002 0.117 - 0.108 - 0.065 1.817
"""
HEADS = ("Bias", "SD", "SE", "Bootstrap SE", "Coverage or size", "By percentiles", "MSE ratio")
# Fit, age; then the coefficient, and its analytic and bootstrap SE.
TABLE_3 = """
IPW-S 0-4 2.381 0.627 0.390
IPW-S 5-59 -0.605 1.199 0.549
IPW-NS 0-4 2.307 - 0.444
IPW-NS 5-59 -0.748 - 0.741
"""
WEIGHTINGS = {"IPW-S": "stabilized", "IPW-NS": "unstabilized"}
weighted = partial(fit, tr.CoxIPW, selection="nelson-aalen")  # the paper's own weights
ANALYTIC = {
    "IPW-S": partial(weighted, cov_type="published"),
    "IPW-NS": partial(weighted, weighting="unstabilized", cov_type="none"),
}


def percentiles(data, **options):
    return frame(weighted(data, **options), percentile="percentile")


def table_1(page):
    samples, booted, n_boot = page.size((4, 3, 10), (600, 80, 200), (1000, 1000, 500))
    sizes = page.size([100], [100], [100, 300, 500, 1000])
    note = (
        f"{samples:,} samples a design (paper: 1,000). SE is the paper's formula, "
        f'`cov_type="published"`. The bootstrap columns are for n in {sizes}, from {booted:,} '
        f"samples with {n_boot} resamples (paper: every n, 1,000 and 500). z1 has a coverage, and "
        "z2 the size of a 5% test."
    )
    table, printed = Table(page, "Web Table 1", note), published(TABLE_1, 3)
    designs = {n: partial(tr.simulate.vakulenko_lagun, n) for n in (100, 300, 500, 1000)}
    plain = page.studies("Web Table 1", designs, ANALYTIC, samples)
    fits = {
        f"{name} bootstrap": partial(percentiles, weighting=weighting, n_boot=n_boot)
        for name, weighting in WEIGHTINGS.items()
    }
    boot = page.studies("Web Table 1", {n: designs[n] for n in sizes}, fits, booted)
    for name, n, term in product(WEIGHTINGS, plain, ("z1", "z2")):
        bias, sd, se, covers = (
            plain[n].figure(name, term, column) for column in ("bias", "sd", "mean_se", "coverage")
        )
        ours = [bias, sd, se, None, covers, None, plain[n].ratio(name, "IPW-S", term)]
        if n in boot:
            ours[3] = boot[n].figure(f"{name} bootstrap", term, "mean_se")
            ours[5] = boot[n].covered(f"{name} bootstrap", term, "percentile")
        for head, figure, text in zip(HEADS, ours, printed[name, str(n), term], strict=True):
            if figure is None or text == "-":
                continue
            if figure.is_share and term == "z2":
                figure = Figure(1 - figure.value, figure.error, figure.count, is_share=True)
            table.compare((name, n, term), head, figure, text)
    table.show(["Fit", "n", "Term"], [*plain.values(), *boot.values()])


def table_3(page):
    n_boot = page.size(20, 1000, 1000)
    note = (
        f'The AIDS data with `closed="left"`, against ages of 60 and over. {n_boot:,} resamples '
        "(paper: 1,000). Coefficients and analytic standard errors have no error but rounding."
    )
    table, printed, fits = Table(page, "Web Table 3", note), published(TABLE_3, 2), []
    aids = tr.datasets.load_aids()
    aids = aids.assign(child=1 * (aids.age <= 4), adult=1 * aids.age.between(5, 59))
    formula = "Surv(time, right=right, closed='left') ~ child + adult"
    for name, weighting in WEIGHTINGS.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", tr.TruncationWarning)
            result = ANALYTIC[name](aids, formula)
            boot = weighted(aids, formula, weighting=weighting, n_boot=n_boot)
        fits += [result, boot]
        for age, term in (("0-4", "child"), ("5-59", "adult")):
            coef, se, boot_se = printed[name, age]
            table.compare((name, age), "Coef", Figure(result.params[term]), coef)
            if se != "-":
                table.compare((name, age), "SE", Figure(result.bse[term]), se)
            spread = from_resamples(partial(np.std, ddof=1), resamples(boot)[term])
            table.compare((name, age), "Bootstrap SE", spread, boot_se)
    table.show(["Fit", "Age"], fits=fits)


def without_positivity(rng):
    """Draw 800 rows whose bound never passes 3, which a fifth of the population outlives."""
    z1 = rng.integers(2, size=2000)
    z2 = np.where(rng.random(2000) < 2 / 3, z1, 1 - z1)
    time, right = rng.exponential(np.exp(z1)), 3 - rng.exponential(size=2000)
    data = pd.DataFrame({"time": time, "right": right, "z1": z1, "z2": z2})[time <= right].head(800)
    data.attrs = {"params": {"z1": -1.0, "z2": 0.0}, "formula": "Surv(time, right=right) ~ z1 + z2"}
    return data


def appendix_c(page):
    samples = page.size(4, 2000, 2000)
    note = (
        f"The size of the IPW-S test of a null z2 without positivity. n = 800, {samples:,} samples "
        "(paper: 2,000). Both of our covariances face the paper's one figure."
    )
    table = Table(page, "Web Appendix C", note, 2000)
    fits = {name: partial(weighted, cov_type=name) for name in ("published", "sandwich")}
    (study,) = page.studies("Web Appendix C", {800: without_positivity}, fits, samples).values()
    for name in fits:
        z = abs(study.draws(name, "z2") / study.draws(name, "z2", "se"))
        for head, critical, text in (("5% test", 1.95996, "0.0665"), ("1% test", 2.57583, "0.012")):
            table.compare((name,), head, mean(z > critical, is_share=True), text)
    table.show(["Covariance"], [study])


if __name__ == "__main__":
    page = Page("vakulenko_lagun", "Vakulenko-Lagun, Mandel and Betensky")
    table_1(page)
    table_3(page)
    appendix_c(page)
    page.save()
