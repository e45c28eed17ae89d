"""The estimators: arrays in, a frozen dataclass out."""
