"""Numbers as they are written in tables and sentences."""

import math
from collections.abc import Iterable


def number(value: float, decimals: int = 4) -> str:
    """Write a number with fixed decimals, unless that would hide it or run on."""
    if not math.isfinite(value):
        return str(value)
    if value and not 10.0 ** (1 - decimals) <= abs(value) < 1e5:
        return f"{value:.2e}"
    return f"{value:.{decimals}f}"


def p_value(value: float) -> str:
    """Write a p-value as journals do."""
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def p_aside(value: float) -> str:
    """Write a p-value for the middle of a sentence."""
    return "(p < 0.001)" if value < 0.001 else f"(p = {value:.3f})"


def quantile_cell(quantile: float, lower: float, upper: float) -> str:
    """Write a quantile with its interval, either of which a curve may never reach."""
    if math.isnan(quantile):
        return "not reached"
    if math.isnan(lower):
        return f"{quantile:.4g}"
    return f"{quantile:.4g} ({lower:.4g}, {'not reached' if math.isnan(upper) else f'{upper:.4g}'})"


def estimate_cell(estimate: float, lower: float, upper: float, decimals: int = 3) -> str:
    """Write an estimate with its interval, if it has one."""
    texts = [number(value, decimals) for value in (estimate, lower, upper)]
    return texts[0] if math.isnan(lower) else "{} ({}, {})".format(*texts)


def rounded_cell(values: Iterable[float], ratio: bool) -> str:
    """Write an estimate and its limits with two decimals, or as many as tell them apart."""
    estimate, lower, upper = values
    size = abs(estimate) if math.isnan(lower) else upper - lower
    if ratio:
        size = min(size, estimate if math.isnan(lower) else lower)
    decimals = max(2, 1 - math.floor(math.log10(2 * size))) if 0 < size < math.inf else 2
    fixed = decimals <= 6
    texts = [
        f"{value:.{decimals}f}" if fixed and abs(value) < 1e5 else f"{value:.3g}"
        for value in (estimate, lower, upper)
    ]
    return texts[0] if math.isnan(lower) else "{} ({}, {})".format(*texts)
