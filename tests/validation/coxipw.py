"""CoxIPW on the designs of Mandel et al. and Vakulenko-Lagun et al."""

import truncreg as tr
from tests.validation import report


def unstabilized(data):
    return tr.CoxIPW.from_formula(data.attrs["formula"], data, weighting="unstabilized").fit()


def main():
    estimators = {"stabilized": tr.CoxIPW, "unstabilized": unstabilized}
    report("Windows of width 6, n = 400", tr.simulate.mandel_window, estimators)
    report("Right truncation, n = 300", tr.simulate.vakulenko_lagun, estimators)
