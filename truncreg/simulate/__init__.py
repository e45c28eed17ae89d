"""Seeded generators of truncated data, and simulation studies on them."""

from truncreg.simulate.designs import rennert_xie
from truncreg.simulate.studies import study

__all__ = ["rennert_xie", "study"]
