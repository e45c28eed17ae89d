"""Bring the saved state of an earlier format up to date."""

from typing import Any


def migrated(class_name: str, state: dict[str, Any]) -> dict[str, Any]:
    """Return the state of a model or a result in the current format."""
    return state
