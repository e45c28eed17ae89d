"""Additive hazards under left truncation (Huang and Qin, 2013)."""
