"""The sandwich and the bootstrap, shared by every estimator."""
