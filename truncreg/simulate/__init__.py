"""Seeded generators of truncated data, and simulation studies on them."""

from truncreg.simulate.designs import mandel_gamma, mandel_window, rennert_xie, vakulenko_lagun
from truncreg.simulate.studies import study

__all__ = ["mandel_gamma", "mandel_window", "rennert_xie", "study", "vakulenko_lagun"]
