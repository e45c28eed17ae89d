"""What a fit warns of. Each warning says what was seen, its effect, and the remedy."""
