"""Plots of plain curves and tables. matplotlib is imported on first use."""
