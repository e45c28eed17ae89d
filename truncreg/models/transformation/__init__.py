"""Cox regression under dependent truncation."""
