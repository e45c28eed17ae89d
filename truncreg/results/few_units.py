"""What a curve or a joint test says when it rests on too few units. Fits use the same words."""

import numpy as np

from truncreg.errors import Caution, counted
from truncreg.estimators.transformation.latent_entry import TransformationFit
from truncreg.fitting.analysis import Analysis
from truncreg.inference.bootstrap import FEW_UNITS
from truncreg.inference.covariance import BOOTSTRAP, JACKKNIFE, REPORT_DATE
from truncreg.inference.effective import joint_test_size, units_behind_curves
from truncreg.inference.wald import NORMAL
from truncreg.results.record import Record

# Below these effective numbers, 95% intervals cover under about 0.9 (docs/validation.md).
_FEW_UNEQUAL_CLUSTERS = 12
_FEW_ROWS = 5
_FEW_FOR_JACKKNIFE = 3
_LARGEST_SIZE = 0.10  # of a 5% test
USE_JACKKNIFE = "Use fit(cov_type='jackknife'), which allows for few or unequal clusters."


def _fewest_for_jackknife(analysis: Analysis) -> float:
    # Where the clusters themselves are this few, t on K - 1 degrees of freedom allows for it.
    clusters = analysis.units.n_clusters
    assert clusters is not None
    return float(np.clip(clusters / 2, 1.5, _FEW_FOR_JACKKNIFE))


def too_few(analysis: Analysis, effective: np.ndarray) -> np.ndarray:
    """Mark the effective numbers of units that are too few for this fit's robust errors."""
    clusters = analysis.units.n_clusters
    if clusters is None:
        fewest: float = _FEW_ROWS
    elif analysis.settings.covariance is JACKKNIFE:
        fewest = _fewest_for_jackknife(analysis)
    else:  # equal clusters do better than unequal ones of the same effective number
        fewest = np.clip(0.75 * clusters, FEW_UNITS, _FEW_UNEQUAL_CLUSTERS)
    return effective.round(1) < fewest


def jackknife_helps(analysis: Analysis, effective: float) -> bool:
    """Say whether the jackknife could be used, and would hold with so few units."""
    if analysis.study.groups is None or isinstance(analysis.fit, TransformationFit):
        return False
    return round(effective, 1) >= _fewest_for_jackknife(analysis)


def units_in_effect(analysis: Analysis, effective: float) -> str:
    """Write an effective number of units."""
    noun = "row" if analysis.study.groups is None else "cluster"
    number = f"{effective:.1f}".removesuffix(".0")
    if number != "1":
        noun += "s"
    return f"{number} {noun} in effect"


def curve_units_warning(analysis: Analysis, strata: np.ndarray) -> Caution | None:
    """Speak if the robust errors of the curve of any of some strata rest on too few units."""
    if not analysis.robust:
        return None
    effective = units_behind_curves(analysis.fit.sample, analysis.units)
    asked = np.isin(np.arange(len(effective)), strata)
    few = np.flatnonzero(asked & too_few(analysis, effective))
    if not len(few):
        return None
    worst = few[effective[few].argmin()]
    curve = "The curve"
    if analysis.study.strata is not None:
        curve += f" of {analysis.study.strata.levels[worst]!r}"
    if jackknife_helps(analysis, effective[worst]):
        remedy = USE_JACKKNIFE
    elif analysis.study.groups is None:
        remedy = "Merge small strata."
    elif analysis.study.strata is None:
        remedy = "Report the curve without them."
    else:
        remedy = (
            "Merge strata or groups, so that each holds more clusters. For the curve of these "
            "very clusters, fit without cluster()."
        )
    return Caution(
        "few-clusters-in-curve",
        f"{curve} rests on {units_in_effect(analysis, effective[worst])}, too few for its "
        f"intervals, which cannot be trusted. {remedy}",
    )


def _size_warning(columns: int, units: float, described: str, df: float) -> str | None:
    size = joint_test_size(columns, units, df)
    if size <= _LARGEST_SIZE:
        return None
    return (
        f"With only {described} for {counted(columns, 'coefficient')}, a joint test at the 5% "
        f"level may reject {size:.0%} of true nulls."
    )


def cluster_count_warning(
    columns: int, clusters: int, effective: float | None, df: float = NORMAL
) -> Caution | None:
    """Speak if so many clusters are too few for a joint test of so many columns."""
    described = counted(clusters, "cluster")
    if effective is None or df != NORMAL:  # the jackknife allows for unequal sizes
        effective = clusters
    if effective < 0.9 * clusters:
        described += f" ({effective:,.0f} in effect)"
    text = _size_warning(columns, effective, described, df)
    if text is None:
        return None
    return Caution("few-clusters", f"{text} Test fewer terms at a time, or use fewer.")


def joint_test_warning(record: Record, columns: int) -> Caution | None:
    """Speak if a fit's robust covariance has too few units or resamples for a joint test."""
    kind = record.settings.covariance
    counts = record.counts
    if columns < 2 or not kind.robust:
        return None
    if kind is REPORT_DATE:
        dates = record.df + 1
        if text := _size_warning(columns, dates, counted(int(dates), "report date"), record.df):
            return Caution("few-clusters", f"{text} Test fewer terms at a time, or use fewer.")
    if counts.clusters is not None:
        few = cluster_count_warning(columns, counts.clusters, counts.effective_clusters, record.df)
        if few is not None:
            return few
    if kind is BOOTSTRAP and record.bootstrap is not None:
        resamples = len(record.bootstrap.values)
        if text := _size_warning(columns, resamples, counted(resamples, "resample"), NORMAL):
            enough = max(100 * columns, 500)
            return Caution("few-resamples", f"{text} Fit again with n_boot={enough}.")
    elif counts.clusters is None:
        events = float(counts.events)
        described = counted(counts.events, "event")
        if counts.effective is not None:
            events *= counts.effective / counts.rows
            described += f" ({events:,.0f} in effect)"
        if text := _size_warning(columns, events, described, NORMAL):
            return Caution("few-rows", f"{text} Test fewer terms at a time, or use fewer.")
    return None
