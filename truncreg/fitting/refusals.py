"""Data that some models cannot take, and the words in which an estimator's errors are passed on."""

import numpy as np

from truncreg.errors import DataError, listed, rows_named
from truncreg.estimators.blocks import DisconnectedError
from truncreg.estimators.newton import UnidentifiedError
from truncreg.inputs.chains import chained_rows
from truncreg.inputs.study import Study
from truncreg.inputs.surv import CLOSED


def _chains(study: Study) -> str | None:
    if study.groups is None or not (joins := chained_rows(study.response, study.groups)).any():
        return None
    where = rows_named(study.labels, joins)
    return f"In {where}, follow-up starts where another row of the same cluster ends."


def refuse_chains(study: Study, what: str) -> None:
    """Refuse a person who is split into (start, stop] rows."""
    if where := _chains(study):
        raise DataError(
            f"{where} {what} would read such (start, stop] rows as different people. Only "
            "the fits of CoxPH, AdditiveHazards(estimator='conditional'), and ParametricPH without "
            "rounding or a right bound take them."
        )


def refuse_closed_chains(study: Study) -> None:
    """Refuse such rows if they overlap at their joins."""
    if CLOSED[study.response.closed][0] and (where := _chains(study)):
        raise DataError(
            f"{where} With the left end closed, a person would be at risk twice at the join. "
            "Write Surv(stop, left=start, event=event, closed='right')."
        )


def refuse_right_bounds(study: Study, model: str, remedy: str) -> None:
    """Refuse a finite right bound."""
    bounded = np.isfinite(study.response.right)
    if bounded.any():
        raise DataError(
            f"{model} cannot allow for a right bound, and {study.response.names['right']!r} gives "
            f"one in {rows_named(study.labels, bounded)}. {remedy}"
        )


def refuse_intervals(study: Study, model: str) -> None:
    """Refuse events known only to lie in an interval, as a censored time under a bound is."""
    response, names = study.response, study.response.names
    if response.until is not None:
        raise DataError(
            f"{model} needs each event's own time, and until={names['until']} gives an interval. "
            "Use ParametricPH or ParametricAFT."
        )
    censored = response.event == 0
    if censored.any() and np.isfinite(response.right).any():
        raise DataError(
            f"{names['event']!r} marks {rows_named(study.labels, censored)} as censored, but "
            f"{names['right']!r} gives a right bound, and {model} does not take both. If that "
            "bound is only the end of follow-up, leave it out and use CoxPH. If a censored time is "
            "known to lie before it, use ParametricPH or ParametricAFT."
        )


def refuse_causes(study: Study, model: str) -> None:
    """Refuse competing risks."""
    if study.response.cause is not None:
        raise DataError(
            f"{model} does not take competing causes. Use NPMLE for the cumulative incidence, or "
            "CoxPH or CoxIPW with cause= for one cause's hazard. For all causes together, leave "
            "cause= out of Surv."
        )


def refuse_switches(study: Study, model: str) -> None:
    """Refuse covariates that change with time."""
    if study.switches is not None:
        raise DataError(
            f"{model} does not take {listed(study.design.switches)}. Use CoxPH, CoxEM or CoxIPW."
        )


def columns_named(names: list[str], columns: np.ndarray) -> str:
    """Quote the coefficients at some positions, which may lie past those with names."""
    own = "the model's own terms"
    return listed(dict.fromkeys(names[k] if k < len(names) else own for k in columns))


def disconnected(study: Study, rows: np.ndarray) -> str:
    """Name the rows, given by position, that the connectivity rule leaves out."""
    mask = np.zeros(len(study.labels), bool)
    mask[rows] = True
    return (
        "The windows do not connect all the event times: the largest connected block leaves "
        f"out {rows_named(study.labels, mask)}."
    )


def in_callers_names(study: Study, error: UnidentifiedError | DisconnectedError) -> DataError:
    """Restate an estimator's refusal with the caller's columns and row labels."""
    if isinstance(error, DisconnectedError):
        return DataError(f"{disconnected(study, error.rows)} {error}")
    trimming = f"{disconnected(study, error.trimmed)} " if len(error.trimmed) else ""
    return DataError(
        f"{trimming}The data say nothing about {columns_named(study.design.names, error.columns)}: "
        "among the rows that are compared at each event time, they are constant or collinear. "
        "Remove one."
    )
