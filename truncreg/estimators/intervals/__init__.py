"""The Cox likelihood for events in intervals. Without covariates it is Turnbull's estimate."""
