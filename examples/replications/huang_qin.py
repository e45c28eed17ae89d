"""Huang and Qin (2013): Tables 1 and 2."""

from functools import partial

import numpy as np
from replication import SEED, Page, Table, fit, published
from scipy import optimize, stats

import truncreg as tr

# Bias and SD, times 100, of each estimator; after the first, also its relative efficiency.
TABLE_1 = """
I 0% 0 39 4 41 0.87 1 30 1.70 0 30 1.61
I 25% 2 46 4 40 1.31 2 31 2.17 0 31 2.11
I 50% 3 56 3 41 1.82 2 34 2.75 -2 35 2.60
II 0% 2 30 3 33 0.81 1 22 1.80 0 23 1.72
II 25% 2 32 6 34 0.87 3 23 1.87 2 24 1.76
II 50% 1 37 6 34 1.15 3 25 2.13 1 27 1.90
III 0% 1 40 3 44 0.83 1 30 1.81 -1 31 1.70
III 25% -1 44 5 42 1.13 0 30 2.11 -2 32 1.86
III 50% 0 54 7 42 1.65 2 33 2.63 -1 34 2.52
IV 0% 2 29 4 36 0.63 1 23 1.61 1 23 1.56
IV 25% 3 33 6 36 0.82 3 24 1.81 2 25 1.74
IV 50% 3 37 6 36 1.05 3 26 2.03 2 27 1.86
"""
TABLE_2 = """
2Beta(1,1) 0% 2 41 3 55 0.54 2 32 1.57
2Beta(4,1) 0% 1 40 0 65 0.39 1 34 1.37
2Beta(1,4) 0% 0 38 5 106 0.13 0 36 1.13
Uniform{0,1,2} 0% 0 38 5 51 0.55 1 31 1.52
Binomial(2,0.75) 0% 3 39 1 37 1.11 2 28 1.96
Binomial(2,0.25) 0% 1 40 3 76 0.27 1 35 1.30
"""
SCENARIOS = {
    "I": {},
    "II": {"baseline": "increasing"},
    "III": {"entry": "exponential"},
    "IV": {"baseline": "increasing", "entry": "exponential"},
    "2Beta(1,1)": {"entry": stats.beta(1, 1, scale=2)},
    "2Beta(4,1)": {"entry": stats.beta(4, 1, scale=2)},
    "2Beta(1,4)": {"entry": stats.beta(1, 4, scale=2)},
    "Uniform{0,1,2}": {"entry": stats.randint(0, 3)},
    "Binomial(2,0.75)": {"entry": stats.binom(2, 0.75)},
    "Binomial(2,0.25)": {"entry": stats.binom(2, 0.25)},
}
NAMES = ("conditional", "pairwise", "combined", "gmm")


def design(scenario, censored):
    """Find the follow-up that censors the given share of a large cohort."""
    draw = partial(tr.simulate.huang_qin, **SCENARIOS[scenario])
    share = float(censored.rstrip("%")) / 100
    if not share:
        return draw
    cohort = draw(20_000, rng=SEED)
    residual = (cohort.time - cohort.left).to_numpy()
    follow_up = optimize.brentq(lambda end: np.minimum(residual / end, 1).mean() - share, 0.01, 100)
    return partial(draw, follow_up=follow_up)


def replicate(page, title, note, text, names):
    samples, printed = page.size(4, 250, 1000), published(text, 2)
    note += (
        f" n = 200, {samples:,} samples a design (paper: 1,000). Bias and SD are times 100. "
        "Efficiency is the conditional estimator's variance over this one's."
    )
    table = Table(page, title, note)
    fits = {
        name: partial(fit, tr.AdditiveHazards, estimator=name, time_scale=1, cov_type="none")
        for name in names
    }
    designs = {
        key: design(*key) for key in list(printed)[page.size(1, 0, 0) : page.size(2, 99, 99)]
    }
    studies = page.studies(title, designs, fits, samples)
    for key, study in studies.items():
        theirs = iter(printed[key])
        for name in names:
            for head, column in (("Bias", "bias"), ("SD", "sd")):
                figure = study.figure(name, "z", column)
                table.compare((*key, name), head, figure, next(theirs), scale=100)
            if name != "conditional":
                figure = study.ratio("conditional", name, "z", centred=True)
                table.compare((*key, name), "Efficiency", figure, next(theirs))
    table.show(["Scenario", "Censored", "Estimator"], studies.values())


if __name__ == "__main__":
    page = Page("huang_qin", "Huang and Qin (2013)")
    note = "Follow-up is calibrated to the table's censoring. The paper's text has 30% for its 25%."
    replicate(page, "Table 1", note, TABLE_1, NAMES)
    replicate(page, "Table 2", "A scenario names the law of entry.", TABLE_2, NAMES[:3])
    page.save()
