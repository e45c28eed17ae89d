"""Seeded generators of truncated data, and simulation studies on them."""

from truncreg.simulate.designs import (
    huang_qin,
    mandel_gamma,
    mandel_window,
    rennert_xie,
    vakulenko_lagun,
)
from truncreg.simulate.general import sample
from truncreg.simulate.studies import study
from truncreg.simulate.transformation import qian

__all__ = [
    "huang_qin",
    "mandel_gamma",
    "mandel_window",
    "qian",
    "rennert_xie",
    "sample",
    "study",
    "vakulenko_lagun",
]
