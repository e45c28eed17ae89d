"""Additive hazards regression for prevalent cohorts."""
