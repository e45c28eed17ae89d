"""Maximum likelihood for a family of distributions, under any truncation and censoring."""
