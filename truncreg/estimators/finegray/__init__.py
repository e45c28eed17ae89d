"""Fine and Gray's estimator."""
