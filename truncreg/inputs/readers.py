"""The two ways in, a formula and arrays. Both end in a checked :class:`Study`."""

from collections.abc import Mapping
from operator import length_hint
from typing import Any

import numpy as np
import pandas as pd

from truncreg.errors import DataError, listed, one_of, warn
from truncreg.inputs import switching
from truncreg.inputs.columns import as_levels, as_numbers, as_series, warn_of_lookalikes
from truncreg.inputs.design import Design, levels_of, offset_of
from truncreg.inputs.encoding import refuse_too_wide
from truncreg.inputs.expressions import Expression, caller_names, column_finder, note_gaps
from truncreg.inputs.frames import foreign_frame
from truncreg.inputs.incomplete import Gaps
from truncreg.inputs.study import Study, as_counts, as_sampling_weights, require_rows
from truncreg.inputs.surv import EVENT_DETAILS, FIELDS, Surv, refuse_status_as_bound
from truncreg.inputs.table import Table, aligned, as_frame, as_pandas, select
from truncreg.inputs.terms import (
    Source,
    Terms,
    read_response,
    read_terms,
    restates_strata,
    split,
    uses_dot,
)
from truncreg.inputs.transforms import Categorical, warn_of_hidden

_SPECIAL_OF = {"strata": "strata", "groups": "cluster", "offset": "offset"}


def _attach(table: Table, per_row: Mapping[str, Any]) -> dict[str, str]:
    """Return the column that holds each per-row option, adding those given as arrays."""
    names = {}
    for option, value in per_row.items():
        if isinstance(value, str):
            table.whole(value)
            names[option] = value
        elif value is not None:
            names[option] = f"{option}="
            table.add(names[option], value)
    return names


def _column(name: str) -> Source:
    return Source(name, f"Q({name!r})")


def _dot_columns(table: Table, used: set[str]) -> tuple[str, ...]:
    others = tuple(name for name in table.frame.columns if name not in used)
    if unnamed := [name for name in others if not isinstance(name, str)]:
        raise DataError(
            f"The dot needs names that are text, not {listed(unnamed)}. "
            "Use data.rename(columns=str)."
        )
    if saved := [name for name in others if name.startswith("Unnamed: ")]:
        raise DataError(
            f"The dot would take in {listed(saved)}, which had no name in the file and may be "
            "row numbers. Drop or rename it, or give read_csv index_col=0."
        )
    return others


def count_dropped(table: Table, complete: np.ndarray, freq_weights: Any) -> int:
    """Count the people in the incomplete rows. A row with no usable count is one."""
    if freq_weights is None or complete.all():
        return int((~complete).sum())
    name = _attach(table, {"freq_weights": freq_weights})["freq_weights"]
    counts = pd.to_numeric(table.column(name)[~complete].astype(object), errors="coerce")
    return int(counts.where(counts.between(0, np.inf, inclusive="left"), 1).sum())


def _drop_uncounted(table: Table, options: dict[str, str]) -> tuple[Table, np.ndarray]:
    """Leave out rows with a count or a weight of 0, and return the counts of the others."""
    if name := options.get("weights"):
        table = table.keep(as_sampling_weights(table.column(name), name, table.labels) > 0)
    require_rows(len(table))
    if "freq_weights" not in options:
        return table, np.ones(len(table))
    name = options["freq_weights"]
    counts = as_counts(table.column(name), name, table.labels)
    require_rows(int(np.count_nonzero(counts)))
    return table.keep(counts > 0), counts[counts > 0]


def _selection(table: Table, options: dict[str, str]) -> np.ndarray | None:
    if "selection" not in options:
        return None
    name = options["selection"]
    return as_numbers(table.column(name), name, table.labels).copy()


def _sampling(table: Table, options: dict[str, str], counts: np.ndarray) -> np.ndarray | None:
    if "weights" not in options:
        return None
    weights = as_numbers(table.column(options["weights"]), options["weights"], table.labels)
    weights = weights / weights.max()
    return weights / np.average(weights, weights=counts)


def _as_groups(terms: Terms) -> Terms:
    """Make strata of all the terms."""
    if terms.offset:
        raise DataError("An offset has no meaning without a regression model. Remove it.")
    groups = [source for term in terms.covariates for source in term]
    if any(source.python.startswith("strata(") for source in groups):
        raise DataError("strata() can be in an interaction only in a regression model. Use '+'.")
    return terms._replace(covariates=(), strata=tuple(dict.fromkeys([*groups, *terms.strata])))


def _time_among_covariates(
    arguments: dict[str, Expression], design: Design, expressions: dict[str, Expression]
) -> list[str]:
    """Return a caution if a term is computed from the event time."""
    time = arguments["time"]
    bounds = {c for side in FIELDS[1:3] if side in arguments for c in arguments[side].columns}
    # The origin in Surv(death - onset) is known from the start, and is a sound covariate.
    own = set(time.columns) - bounds
    outcome = own - time.subtracted or own or set(time.columns)
    texts = [text for text in design.python if outcome <= design.columns_of(expressions[text])]
    if not outcome or not texts:
        return []
    return [
        f"The event time {time.text!r} is also on the right of the formula, in {listed(texts)}. "
        "That explains each time by itself, so the estimates and p-values mean nothing. Remove "
        "the term. For an effect of x that changes at the time t, write x + x:after(t)."
    ]


def from_formula(
    formula: str,
    data: Any,
    subset: Any = None,
    missing: str = "drop",
    per_row: Mapping[str, Any] | None = None,
    by_group: bool = False,
) -> Study:
    """Evaluate a formula. ``per_row`` holds options that are arrays or column names.

    Under ``by_group`` the right side is optional, and its terms name groups, which become strata.
    """
    one_of("missing", missing, ("drop", "raise"))
    left_side, right_side = split(formula)
    call = read_response(left_side)
    if not by_group and not (right_side and right_side.strip()):
        raise DataError(f"{formula!r} has no right side. Add '~ covariates', or '~ 1' for none.")
    names = caller_names()
    table = select(as_frame(data), subset)
    options = _attach(table, per_row or {})
    is_column = column_finder(table, names)

    def compiled(source: Source) -> Expression:
        return Expression(source.python, source.text, is_column)

    arguments = {field: compiled(source) for field, source in call.arguments}
    terms = read_terms(right_side or "1")
    if uses_dot(terms):
        # The dot leaves out whatever has another role, such as the cluster's identifier.
        roles = [*arguments.values(), *map(compiled, terms.strata + terms.cluster + terms.offset)]
        roles += map(compiled, switching.taken_out(terms)[1].values())
        used = {*options.values(), *(name for e in roles for name in e.columns)}
        terms = read_terms(right_side or "1", _dot_columns(table, used))
    for option, special in _SPECIAL_OF.items():
        if option in options:
            if getattr(terms, special):
                raise DataError(f"Give either {special}() in the formula or {option}=, not both.")
            given: dict[str, Any] = {special: (_column(options[option]),)}
            terms = terms._replace(**given)

    switches: dict[str, Source] = {}
    if not callable(names.get("after")):  # a caller's own function keeps its meaning
        terms, switches = switching.taken_out(terms)
    if by_group:
        if switches:
            raise DataError("after() is for regression, by CoxPH, CoxEM or CoxIPW. Remove it.")
        terms = _as_groups(terms)
    for name in switches:
        table.add(name, np.zeros(len(table.frame)))  # filled in once the rows are known

    design = Design(columns=[], terms=[[s.text for s in term] for term in terms.covariates])
    design.strata = [s.text for s in terms.strata]
    design.offsets = [s.text for s in terms.offset]
    expressions = {s.text: compiled(s) for s in terms.cluster}
    design.switches = {name: source.text for name, source in switches.items()}
    sources = [*(s for term in terms.covariates for s in term), *terms.strata, *terms.offset]
    for source in [*sources, *switches.values()]:
        expressions[source.text] = compiled(source)
        design.register(source, expressions[source.text], names)
    factors = {source for term in terms.covariates for source in term} if terms.strata else set()
    stratifying = {source.text for source in factors if restates_strata(source, terms.strata)}

    # Incomplete rows go before anything is evaluated, so that no transform learns from them.
    require_rows(len(table))
    everything = [*arguments.values(), *expressions.values()]
    warn_of_hidden({name for e in everything for name in e.functions}, names)
    gaps = Gaps(table.labels)
    for field in FIELDS:
        if field in arguments:
            gaps.add_response(field, arguments[field].text, arguments[field].missing(table, names))
    for source in [*terms.cluster, *sources]:
        note_gaps(gaps, expressions[source.text], table, names)
    for name in options.values():
        gaps.add(name, table.missing(name))
    complete = gaps.complete(missing)
    n_missing = count_dropped(table, complete, options.get("freq_weights"))
    table = table.keep(complete)
    notices = _told(gaps.response_warnings(has_until="until" in arguments))
    table, weights = _drop_uncounted(table, options)

    # status == "dead" would pass over "Dead" in silence.
    for name in sorted({name for e in everything for name in e.compared}):
        warn_of_lookalikes(as_levels(table.column(name)).levels, name)
    response = _response(arguments, call.positional, table, names)
    if not switches:
        response._warn_of_idle_unit()
    gaps = _response_gaps(response)
    complete = gaps.complete(missing)
    notices += _told(gaps.response_warnings(has_until="until" in arguments))
    n_missing += int(weights[~complete].sum())
    table = table.keep(complete)
    response = response._keep(complete)
    weights = weights[complete]
    require_rows(len(table))

    if switches:
        times, cautions = switching.learn_times(design, expressions, table, response)
        table = switching.at_own_time(design, table, times, response.time)
    exog = design.learn(expressions, table, weights, stratifying)
    study = Study(response, exog, design, weights, table)
    if switches:
        study.switches = switching.staged(design, expressions, table, times, design.context)
        study.cautions = cautions

    def learned(sources: tuple[Source, ...]) -> dict[str, Any]:
        return {s.text: design.learn_value(expressions[s.text], table, weights) for s in sources}

    if terms.strata:
        study.strata = levels_of(learned(terms.strata), table)
    if terms.cluster:
        cluster = expressions[terms.cluster[0].text]
        value = cluster.evaluate(table, names, as_written=True)
        value = cluster.per_row(value.values if isinstance(value, Categorical) else value, table)
        study.groups = levels_of({cluster.text: value}, table).codes
    if terms.offset:
        study.offset = offset_of(learned(terms.offset), table)
    study.selection = _selection(table, options)
    study.n_missing = n_missing
    study.sampling = _sampling(table, options, weights)
    design.settle([expressions[text] for text in design.python], table)
    study.formula = formula
    study.notices = notices
    study.cautions += response.cautions
    study.cautions += _time_among_covariates(arguments, design, expressions)
    return study.check()


def _response(
    arguments: dict[str, Expression], positional: int, table: Table, names: Mapping[str, Any]
) -> Surv:
    values = {}
    for field, expression in arguments.items():
        if field in EVENT_DETAILS:
            values[field] = _value_or_blank(expression, table, names)
        else:
            values[field] = expression.evaluate(table, names, as_written=True)
    for field in (*FIELDS, *EVENT_DETAILS):
        value = values.get(field)
        scalar = value is None or np.isscalar(value) or hasattr(value, "total_seconds")
        if field in values and (field == "time" or not scalar):
            arguments[field].per_row(value, table)
    for field in FIELDS[1 : min(positional, 3)]:
        # A status column may look constant in the rows used, so look at all of it.
        bare = arguments[field].bare
        whole = table.whole(bare) if bare else values[field]
        refuse_status_as_bound(whole, arguments[field].text, field)
    options: dict[str, str] = {key: values.pop(key) for key in ("closed", "unit") if key in values}
    texts = {field: arguments[field].text for field in values}
    response = Surv._named(values, texts, table.labels, options)
    if "event" in arguments and (flag := arguments["event"].bare):
        response._doubt_flag(flag)
    return response


def _value_or_blank(expression: Expression, table: Table, names: Mapping[str, Any]) -> Any:
    """Evaluate a field that censored rows may leave blank."""
    blank = expression.missing(table, names)
    if expression.bare or not blank.any():
        return expression.evaluate(table, names, as_written=True)
    if blank.all():
        return np.full(len(table), np.nan)
    rows = table.keep(~blank)
    value = expression.per_row(expression.evaluate(rows, names, as_written=True), rows)
    return (
        as_series(value, expression.text)
        .set_axis(np.flatnonzero(~blank))
        .reindex(range(len(table)))
    )


def _response_gaps(response: Surv) -> Gaps:
    gaps = Gaps(response.labels)
    for field, gap in response._blanks().items():
        gaps.add_response(field, response.names[field], gap)
    return gaps


def _told(messages: list[str]) -> list[str]:
    for message in messages:
        warn(message)
    return messages


def _exog_frame(exog: Any, response: Surv) -> pd.DataFrame:
    """Return the covariates as a frame whose index labels the rows."""
    if exog is None:
        return pd.DataFrame(index=response.labels)
    labelled = isinstance(exog, pd.DataFrame | pd.Series)
    if isinstance(exog, pd.Series):
        frame = exog.to_frame("x1" if exog.name is None else exog.name)
    elif labelled or isinstance(exog, Mapping):
        frame = as_pandas(exog)
    elif (foreign := foreign_frame(exog)) is not None:
        frame = foreign
    elif isinstance(exog, list | tuple) and len({length_hint(row, -1) for row in exog}) > 1:
        raise DataError("The rows of exog must all have the same length.")
    elif np.ndim(exog) in (1, 2):
        frame = pd.DataFrame(exog, copy=False)
        frame.columns = [f"x{k + 1}" for k in range(frame.shape[1])]
    else:
        raise DataError(f"exog must have one or two dimensions, not {np.ndim(exog)}.")
    rows = as_series(np.empty(len(frame), bool), "exog").set_axis(frame.index)
    aligned(rows, "exog", response.labels, labelled and response.labelled)
    return (frame if labelled else frame.set_axis(response.labels)).rename(columns=str)


def from_arrays(endog: Any, exog: Any, missing: str, per_row: Mapping[str, Any]) -> Study:
    """Check a response and a matrix of covariates."""
    one_of("missing", missing, ("drop", "raise"))
    if not isinstance(endog, Surv):
        raise DataError(
            f"endog must be a Surv, as in Surv(time, left, right), not {type(endog).__name__}. "
            "For a formula, call from_formula."
        )
    table = Table(_exog_frame(exog, endog))
    if not endog.labelled and not isinstance(exog, pd.DataFrame | pd.Series):
        per_row = {k: v.array if isinstance(v, pd.Series) else v for k, v in per_row.items()}
    options = _attach(table, per_row)
    names = [name for name in table.frame.columns if name not in options.values()]
    refuse_too_wide(len(names), f"the columns of exog ({listed(names)})")
    require_rows(len(table))
    response = endog._keep(np.ones(len(endog), bool))
    response.labels = table.labels
    gaps = _response_gaps(response)
    for name in [*names, *options.values()]:
        gaps.add(name, table.missing(name))
    complete = gaps.complete(missing)
    notices = _told(gaps.response_warnings(has_until=response.until is not None))
    n_missing = count_dropped(table, complete, options.get("freq_weights"))
    table, weights = _drop_uncounted(table.keep(complete), options)
    if table.rows is not None:
        response = response._keep(np.isin(np.arange(len(response)), table.rows))

    columns = np.empty((len(names), len(table)))
    for row, name in zip(columns, names, strict=True):
        column = table.column(name, as_written=False)
        if column.dtype == object or column.dtype == "category":
            raise DataError(f"{name!r} is a factor. Code it as numbers, or use from_formula.")
        row[:] = as_numbers(column, name, table.labels)
    study = Study(response, columns, Design(names, dict.fromkeys(names, 1)), weights, table)
    special = {option: {name: table.column(name)} for option, name in options.items()}
    if "strata" in special:
        study.strata = levels_of(special["strata"], table)
    if "groups" in special:
        study.groups = levels_of(special["groups"], table).codes
    if "offset" in special:
        study.offset = offset_of(special["offset"], table)
    study.selection = _selection(table, options)
    study.n_missing = n_missing
    study.sampling = _sampling(table, options, weights)
    study.notices = notices
    study.cautions = list(response.cautions)
    return study.check()
