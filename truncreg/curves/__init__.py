"""Baselines, the curves that follow from them, and their intervals."""
