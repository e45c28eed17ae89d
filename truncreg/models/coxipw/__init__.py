"""Cox regression weighted by the inverse selection probability."""
