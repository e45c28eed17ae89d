"""From formulas and frames to checked arrays."""
