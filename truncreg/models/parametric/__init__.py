"""Parametric regression, by proportional hazards or accelerated time."""
