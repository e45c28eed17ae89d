"""The nonparametric estimate of a truncated distribution."""
