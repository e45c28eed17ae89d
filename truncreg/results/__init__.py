"""What all results share: the record of a fit, its tables, tests and residuals."""
