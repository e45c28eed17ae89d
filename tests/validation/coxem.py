"""CoxEM on Rennert and Xie's design."""

from functools import partial

import truncreg as tr
from tests.validation import report


def main():
    for effect in (-1, 0, 1):
        design = partial(tr.simulate.rennert_xie, 250, left_effect=effect)
        report(f"n = 250, effect of z1 on L {effect}", design, {"CoxEM": tr.CoxEM})
