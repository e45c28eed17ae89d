"""What keeps a row's report date from being known, or errors from being based on it.

Each ``..._obstacle`` returns words that follow the name of the covariance, or None.
"""

import ast

import numpy as np

from truncreg.errors import DataError, rows_named
from truncreg.estimators.base import Estimator
from truncreg.estimators.cells import Patterns
from truncreg.estimators.parametric.fit import MaximumLikelihood
from truncreg.estimators.sample import Sample
from truncreg.inference.report_dates import MOST_CELLS, among_possible_times, whole_unit
from truncreg.inputs.study import Study
from truncreg.inputs.syntax import dotted, parse

_FEWEST_BOUNDS = 2.5  # in effect. With B equal ones, the variance is short by a share 1 / B


def _varying_cut_off(study: Study) -> str | None:
    """Name the column of a bound written as ``cut_off - origin``, if it has several values."""
    if study.formula is None:
        return None
    try:
        bound = parse(study.response.names["right"])
    except DataError:  # the name is no expression
        return None
    table = study.table
    for node in ast.walk(bound):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Sub):
            cut_off = dotted(node.left) or ""
            origin = dotted(node.right) or ""
            if cut_off in table and origin in table and table.column(cut_off).nunique() > 1:
                return cut_off
    return None


def study_obstacle(study: Study) -> str | None:
    """Look at the response and the design of the study."""
    response = study.response
    unbounded = response.right == np.inf
    if unbounded.all():
        return (
            "needs a right bound, from the cut-off of the data, as in "
            "Surv(reported - onset, right=today - onset)."
        )
    if unbounded.any():
        rows = rows_named(study.labels, unbounded)
        return f"needs one cut-off, and {response.names['right']!r} gives none in {rows}."
    if response.until is not None or not response.event.all():
        return "takes no until= or censoring, since it needs the date of every report."
    if response.cause is not None:
        return "takes no cause=. Leave that out, for the delay to a report of any kind."
    if study.groups is not None:
        return "takes no cluster() or groups=, since its units are the dates. Use one or the other."
    if cut_off := _varying_cut_off(study):
        return (
            f"needs one cut-off, and {cut_off!r} has several values. Keep the reports up to the "
            "earliest, and use that in every row."
        )
    return None


def grid_obstacle(estimator: Estimator, sample: Sample) -> str | None:
    """Look at the times and bounds of a study that has no obstacle of its own."""
    if not whole_unit(estimator, sample):
        if isinstance(estimator, MaximumLikelihood):
            return (
                "needs whole units. Pass rounding='both' for a difference of two whole dates, or "
                "rounding='floor' with an origin_window."
            )
        return (
            "needs times and right bounds in the same whole units, such as days. Round the dates "
            "down before taking their differences."
        )
    bounds, place = np.unique(sample.right, return_inverse=True)
    pairs, pair = np.unique(sample.stratum * len(bounds) + place, return_inverse=True)
    rows = np.bincount(pair, sample.weights)
    stratum = pairs // len(bounds)
    if (np.bincount(stratum, rows) ** 2 < _FEWEST_BOUNDS * np.bincount(stratum, rows**2)).any():
        where = " of some group or stratum" if stratum[-1] else ""
        return (
            f"needs origins on several dates, and nearly all the rows{where} share one or two "
            "right bounds. A burst cannot then be told from a common delay."
        )
    return None


def size_obstacle(estimator: Estimator, sample: Sample) -> str | None:
    """Count the cells, without making them."""
    cells = 0.0
    if isinstance(estimator, MaximumLikelihood):
        cells = sample.right.max() / estimator.step  # of the widest pattern alone
    if cells <= MOST_CELLS:
        cells = Patterns.of(among_possible_times(estimator, sample)).widths.sum()
    if cells <= MOST_CELLS:
        return None
    return (
        f"takes at most {MOST_CELLS:,} cells, one for each bound, delay and set of covariates, "
        f"and here there are {cells:,.0f} or more. Round continuous covariates, count in weeks, "
        "or fit the latest origins alone."
    )


def refuse(obstacle: str | None) -> None:
    """Raise if there is one."""
    if obstacle is not None:
        raise DataError(f"cov_type='report-date' {obstacle}")
