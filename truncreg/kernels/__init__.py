"""Compiled loops over sorted data."""
