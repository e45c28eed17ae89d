"""The nonparametric estimate of a truncated distribution (Efron and Petrosian, 1999)."""
