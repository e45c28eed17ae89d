"""Regression on the cumulative incidence of one cause."""
