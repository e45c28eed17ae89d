"""Checks of the assumptions that the models make."""
