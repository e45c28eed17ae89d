"""Qian, Chiou and Betensky (2022): Tables 1 to 4, on calibrated designs."""

from functools import partial

import numpy as np
from replication import Page, Table, fit, frame, mean, published

import truncreg as tr

# Table, censoring, tau, n; the conventional and Jones-Crowley biases; then the bias and the
# coverage of kendall, cox1 and cox2.
TABLES = """
1 0 0.2 200 -0.079 -0.114 0.006 95.7 0.004 95.4 0.007 96.3
1 0 0.2 500 -0.083 -0.119 0.002 96.0 0.001 95.6 0.003 95.6
1 0 0.35 200 -0.278 -0.427 0.006 95.7 0.004 95.4 0.006 96.9
1 0 0.35 500 -0.282 -0.434 0.002 96.1 0.001 95.5 0.003 95.5
1 0.15 0.2 200 -0.068 -0.101 0.010 95.6 0.007 95.3 0.011 96.2
1 0.15 0.2 500 -0.077 -0.111 0.001 96.4 0.000 96.3 0.002 96.5
1 0.15 0.35 200 -0.221 -0.364 0.007 96.0 0.004 95.6 0.009 96.9
1 0.15 0.35 500 -0.229 -0.375 0.000 96.0 -0.001 96.1 0.001 96.4
1 0.3 0.2 200 -0.060 -0.084 -0.002 95.5 -0.005 95.4 -0.003 95.5
1 0.3 0.2 500 -0.061 -0.093 -0.001 95.4 -0.002 95.3 -0.001 96.1
1 0.3 0.35 200 -0.188 -0.324 -0.004 95.6 -0.007 96.1 -0.003 96.2
1 0.3 0.35 500 -0.188 -0.326 -0.002 95.6 -0.003 96.1 -0.002 95.7
1 0.5 0.2 200 -0.046 -0.065 -0.007 93.6 -0.011 94.1 -0.004 94.0
1 0.5 0.2 500 -0.048 -0.069 -0.005 93.2 -0.007 93.8 -0.004 93.8
1 0.5 0.35 200 -0.133 -0.243 -0.089 94.9 -0.013 94.7 -0.008 95.4
1 0.5 0.35 500 -0.137 -0.248 -0.006 94.0 -0.008 94.1 -0.005 94.2
2 0 0.2 200 -0.081 -0.111 0.112 85.2 0.005 96.1 0.008 96.4
2 0 0.2 500 -0.083 -0.114 0.107 63.1 0.002 95.2 0.007 95.9
2 0 0.35 200 -0.294 -0.449 0.076 90.8 0.008 96.1 0.015 96.8
2 0 0.35 500 -0.298 -0.450 0.070 81.1 0.003 96.4 0.007 95.1
2 0.15 0.2 200 -0.147 -0.189 0.126 87.0 -0.016 95.3 -0.017 96.2
2 0.15 0.2 500 -0.152 -0.195 0.124 70.2 -0.013 95.2 0.001 95.8
2 0.15 0.35 200 -0.201 -0.340 0.053 93.8 -0.013 95.4 0.000 96.6
2 0.15 0.35 500 -0.199 -0.334 0.056 88.7 -0.010 94.5 -0.005 95.1
4 0 0.2 200 -0.095 -0.046 -0.020 94.6 0.007 95.8 0.024 95.5
4 0 0.2 500 -0.100 -0.056 -0.027 94.9 0.001 96.0 0.022 97.1
4 0 0.35 200 0.151 0.500 0.237 56.4 0.193 82.9 0.187 85.4
4 0 0.35 500 0.143 0.441 0.226 22.3 0.193 57.9 0.164 78.8
4 0.15 0.2 200 -0.109 -0.050 -0.062 92.6 -0.036 94.6 -0.031 95.4
4 0.15 0.2 500 -0.125 -0.080 -0.072 86.7 -0.044 91.9 -0.029 95.6
4 0.15 0.35 200 0.027 0.197 0.080 94.7 0.090 93.8 0.099 95.8
4 0.15 0.35 500 0.015 0.158 0.070 91.1 0.084 92.5 0.111 91.2
"""
# Censoring, tau, n; cox2's least length; then for each estimator the percentage of tests that
# reject, and for each the percentage of samples with a < -0.95.
TABLE_3 = """
0 0.2 200 0.136 49.6 15.5 10.4 0.0 0.0 0.0
0 0.2 500 0.128 96.2 42.8 12.2 0.0 0.0 0.0
0.15 0.2 200 0.171 81.7 66.7 19.3 0.0 0.2 0.1
0.15 0.2 500 0.137 94.1 76.9 21.2 0.0 0.1 0.0
0 0.35 200 0.391 99.0 84.3 43.7 0.0 0.0 2.7
0 0.35 500 0.482 100.0 100.0 92.5 0.0 0.0 1.0
0.15 0.35 200 0.234 93.4 79.5 32.2 0.0 0.3 0.3
0.15 0.35 500 0.269 99.6 94.6 73.0 0.0 0.0 0.0
"""
DESIGNS = {"1": "independent", "2": "covariate", "4": "copula"}
NAMES = ("kendall", "cox1", "cox2")
HEADS = ["Censored", "Tau", "n", "Fit"]
COMPARATORS = {
    "conventional": partial(fit, tr.CoxPH),
    "Jones-Crowley": lambda data: fit(tr.CoxPH, data, data.attrs["formula"] + " + left"),
}


def checked(data, estimator):
    """Fit, and test the tertiles of the latent entry with a held fixed, as the paper does."""
    result = fit(tr.TransformationCox, data, estimator=estimator, cov_type="none")
    table = frame(result)
    test = fit(tr.TransformationCox, data, a=result.a, cov_type="none").residual_dependence_test()
    return table.assign(a=result.a, residual=test.pvalue, length=np.linalg.norm(test.params))


def replicate(page, number):
    samples, booted, n_boot = page.size((3, 2, 10), (120, 50, 30), (1000, 1000, 500))
    sizes = page.size(["200"], ["200"], ["200", "500"])
    printed = {
        k[1:]: v for k, v in published(TABLES, 4).items() if k[0] == number and k[3] in sizes
    }
    draw = partial(tr.simulate.qian, design=DESIGNS[number])
    designs = {k: partial(draw, int(k[2]), tau=float(k[1]), censoring=float(k[0])) for k in printed}
    few = page.size([], [("0", "0.35", "200")], list(designs))
    if page.options.tiny and number == "1":
        few = list(designs)[:1]
    note = (
        f"The `{DESIGNS[number]}` design at n = {' and '.join(sizes)} (paper: 200 and 500). Bias "
        f"is from {samples:,} samples a design (paper: 1,000). Coverage is for {len(few)} of the "
        f"designs, from {booted:,} samples with {n_boot} resamples (paper: 1,000 and 500)."
    )
    table, model = Table(page, f"Table {number}", note), partial(fit, tr.TransformationCox)
    one = checked if number == "4" else partial(model, cov_type="none")
    fits = COMPARATORS | {name: partial(one, estimator=name) for name in NAMES}
    plain = page.studies(number, designs, fits, samples)
    fits = {f"{name} bootstrap": partial(model, estimator=name, n_boot=n_boot) for name in NAMES}
    boot, signs = page.studies(number, {key: designs[key] for key in few}, fits, booted), []
    for key, study in plain.items():
        theirs = iter(printed[key])
        for name in COMPARATORS:
            bias, text = study.figure(name, "z", "bias").value, next(theirs)
            signs.append(bias * float(text) > 0)
            sign = "same sign" if signs[-1] else "**opposite sign**"
            table.put((*key, name), "Bias", f"{bias:.3f} / {text} ({sign})")
        for name in NAMES:
            table.compare((*key, name), "Bias", study.figure(name, "z", "bias"), next(theirs), name)
            text = next(theirs)
            if key in boot:
                figure = boot[key].figure(f"{name} bootstrap", "z", "coverage")
                table.compare((*key, name), "Coverage, %", figure, text, name, scale=100)
    table.show(HEADS, [*plain.values(), *boot.values()])
    page.say(f"The comparators' bias has the published sign in {sum(signs)} of {len(signs)} cells.")
    return plain


def table_3(page, studies):
    note = (
        "Checks on the fits of Table 4. Our test of the latent entry's tertiles is a robust Wald "
        "test, and the paper's a likelihood-ratio test. Both hold a fixed. The minimised value is "
        "compared for cox2 alone, since kendall and cox1 solve for a root."
    )
    table, printed = Table(page, "Table 3", note), published(TABLE_3, 3)
    for key, study in studies.items():
        length, *shares = printed[key]
        for name, rejects, low in zip(NAMES, shares[:3], shares[3:], strict=True):
            ours = mean(study.draws(name, "z", "residual") < 0.05, is_share=True)
            table.compare((*key, name), "Rejects, %", ours, rejects, "rejections", scale=100)
            ours = mean(study.draws(name, "z", "a") < -0.95, is_share=True)
            table.compare((*key, name), "a < -0.95, %", ours, low, "low a", scale=100)
        ours = mean(study.draws("cox2", "z", "length"))
        table.compare((*key, "cox2"), "Least length", ours, length, "lengths")
    table.show(HEADS, studies.values())


if __name__ == "__main__":
    page = Page("qian", "Qian, Chiou and Betensky (2022)")
    page.say(
        "**These designs are not the authors' own.** `tr.simulate.qian` is calibrated to the "
        "paper's tau, truncation and censoring, which do not fix a design. So the conventional and "
        "Jones-Crowley fits are compared by the sign of their bias alone. Under the copula every "
        "fit is misspecified, so all of Tables 3 and 4 depends on the calibration."
    )
    replicate(page, "1")
    replicate(page, "2")
    table_3(page, replicate(page, "4"))
    page.save()
