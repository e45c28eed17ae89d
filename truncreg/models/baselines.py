"""Baselines as plain values, and the curves that follow from them.

The classes turn any fit, a resample's too, into such a baseline. They are small, so that they
can be sent to workers.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from truncreg.inference.curves import steps_taken
from truncreg.kernels.peaks import running_peaks
from truncreg.models.standard import Standard

Baseline = dict[str, Any]


@dataclass(frozen=True)
class CoxBaselines:
    """Step baselines, one for each stratum."""

    standard: Standard
    zero_tail: bool = False  # whether right truncation ends survival at the last event
    mirror: float | None = None  # the time from which a reversed clock runs

    def __call__(self, fit: Any) -> Baseline:
        sample, strata = fit.sample, len(self.standard.offset)
        ends, last = np.zeros(strata, bool), np.full(strata, -np.inf)
        if self.zero_tail:
            ends[sample.stratum[sample.right < np.inf]] = True
        rows = sample.stratum.searchsorted(np.arange(strata + 1))
        present = rows[1:] > rows[:-1]
        if self.mirror is None:
            last[present] = sample.time[rows[1:][present] - 1]
        else:
            last[present] = self.mirror - sample.time[rows[:-1][present]]
        return {
            "time": sample.slot_time if self.mirror is None else self.mirror - sample.slot_time,
            "edges": sample.slot_stratum.searchsorted(np.arange(strata + 1)),
            "hazard": fit.hazard(),
            "predictor": self.standard.predictor(fit.params),
            "ends": ends,
            "last": last,
            "reversed": self.mirror is not None,
        }


@dataclass(frozen=True)
class AdditiveBaselines:
    """Baselines that slope between the knots."""

    standard: Standard
    knots: np.ndarray
    unit: float

    def __call__(self, fit: Any) -> Baseline:
        jumps, drift, observed = fit.integrals()
        parts = {"jumps": jumps, "drift": drift, "observed": observed * self.unit}
        predictor = float(self.standard.predictor(fit.params)[0])
        return {"time": self.knots, "predictor": predictor, "last": self.knots[-1:], **parts}


def stratum_slots(baseline: Baseline, stratum: int) -> slice:
    """Return the stretch of a baseline's arrays that belongs to a stratum."""
    return slice(*baseline["edges"][stratum : stratum + 2]) if "edges" in baseline else slice(None)


def cox_hazard(
    baseline: Baseline, stratum: int, predictor: np.ndarray, times: np.ndarray
) -> np.ndarray:
    """Return the (times, rows) cumulative hazards in one stratum, forward in the caller's time."""
    slots = stratum_slots(baseline, stratum)
    known = baseline["time"][slots]
    cumulative = np.append(0.0, baseline["hazard"][slots].cumsum())
    if baseline["reversed"]:
        passed = steps_taken(known[::-1], times)
        cumulative = np.where(passed > 0, cumulative[len(known) - passed], np.inf)
    else:
        cumulative = cumulative[steps_taken(known, times)]
        if baseline["ends"][stratum]:
            cumulative[steps_taken(known, times, inclusive=False) == len(known)] = np.inf
    with np.errstate(all="ignore"):
        hazard = np.exp(np.log(cumulative)[:, None] + predictor - baseline["predictor"][stratum])
        # In reversed time, exp(-hazard) is the chance of an event by then.
        return 0.0 - np.log(-np.expm1(-hazard)) if baseline["reversed"] else hazard


def additive_parts(
    baseline: Baseline, times: np.ndarray, inclusive: bool = True
) -> tuple[Any, Any, Any]:
    """Return the knots passed, the hazard at the central predictor, and the time observed."""
    knots = baseline["time"]
    passed = steps_taken(knots, times, inclusive)
    central = np.append(0.0, baseline["jumps"])[passed] - np.interp(times, knots, baseline["drift"])
    return passed, central, np.interp(times, knots, baseline["observed"])


def additive_hazard(baseline: Baseline, predictor: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return (times, rows) cumulative hazards, each held at its running maximum from zero."""
    passed, central, observed = additive_parts(baseline, times)
    at_knots = np.append(0.0, baseline["jumps"] - baseline["drift"])
    slopes = predictor - baseline["predictor"]
    peaks = running_peaks(np.append(0.0, baseline["observed"]), at_knots, slopes, passed)
    return np.maximum(central[:, None] + observed[:, None] * slopes, peaks)


def survival(
    baseline: Baseline,
    predictor: np.ndarray,
    stratum: np.ndarray,
    times: np.ndarray,
    given: float | None = None,
) -> np.ndarray:
    """Return (times, rows) survival, NaN for an incomplete row or one that is dead at ``given``."""
    grid = times if given is None else np.append(np.maximum(times, given), given)
    hazard = np.full((len(grid), len(stratum)), np.nan)
    if "drift" in baseline:
        hazard = additive_hazard(baseline, predictor, grid)
    else:
        for code in np.unique(stratum[stratum >= 0]):
            hazard[:, stratum == code] = cox_hazard(
                baseline, code, predictor[stratum == code], grid
            )
    with np.errstate(invalid="ignore"):
        return np.exp(-hazard if given is None else hazard[-1] - hazard[:-1])
