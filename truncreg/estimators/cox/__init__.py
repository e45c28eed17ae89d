"""Cox's partial likelihood, and what every Cox fit offers to curves and checks."""
