"""Turn covariate terms into columns, and remember how, in plain values that can be saved."""

import copy
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic import FactorValues, ModelSpec, SimpleFormula
from formulaic.parser.types import Factor, Term
from formulaic.transforms import C

from truncreg.errors import DataError, listed, rows_named, warn
from truncreg.inputs import columns
from truncreg.inputs.columns import Levels, as_levels, as_numbers, as_series, recode
from truncreg.inputs.expressions import Categorical, Expression, caller_names, parse
from truncreg.inputs.table import Table, as_frame
from truncreg.inputs.terms import Source

MAX_COLUMNS = 2_000
_MAX_REPEATED = 20_000_000


class Coded(NamedTuple):
    """A factor with the contrasts that code it."""

    codes: np.ndarray
    levels: list[Any]
    contrasts: Any


class NewRows(NamedTuple):
    """Rows to predict for. An incomplete row has NaN covariates and offset."""

    exog: np.ndarray  # (p, m)
    offset: np.ndarray
    strata: Levels | None
    labels: pd.Index


def refuse_too_wide(width: int, cause: str) -> None:
    """Refuse a design before it takes the memory."""
    if width > MAX_COLUMNS:
        raise DataError(
            f"The design would have {width:,} columns, over the limit of {MAX_COLUMNS:,}, because "
            f"of {cause}. An identifier belongs in cluster() or strata(), not among the covariates."
        )


def _width(value: Any) -> int:
    if isinstance(value, Coded):
        return max(len(value.levels) - 1, 1)
    return len(value) if isinstance(value, dict) else 1


def _encode(terms: list[list[str]], values: dict[str, Any], size: int) -> tuple[np.ndarray, list]:
    """Return the (p, n) columns, and each term's column names."""
    if all(isinstance(value, np.ndarray) for value in values.values()):
        exog = np.empty((len(terms), size))
        for row, term in zip(exog, terms, strict=True):
            row[:] = values[term[0]]
            for name in term[1:]:
                row *= values[name]
        return exog, [[":".join(term)] for term in terms]
    context = {
        name: C(
            pd.Series(pd.Categorical.from_codes(v.codes, v.levels)), v.contrasts, levels=v.levels
        )
        if isinstance(v, Coded)
        else v
        for name, v in values.items()
    }
    # With an intercept in, factors get treatment coding. It is dropped again below.
    expanded = [Term([Factor("1", eval_method="literal")])]
    expanded += [Term([Factor(name, eval_method="lookup") for name in term]) for term in terms]
    spec = ModelSpec(SimpleFormula(expanded), output="numpy", na_action="ignore")  # type: ignore[arg-type]
    try:
        matrix = spec.get_model_matrix(pd.DataFrame(index=pd.RangeIndex(size)), context=context)
    except (ValueError, TypeError) as error:
        raise DataError(f"Cannot code the factors among {listed(values)}: {error}") from error
    names = [list(row.columns) for row in matrix.model_spec.structure[1:]]  # type: ignore[union-attr,index]
    return np.ascontiguousarray(np.asarray(matrix)[:, 1:].T, float), names


@dataclass
class Design:
    """How the covariates, strata and offset follow from a table's columns.

    A model built from arrays has the names alone, and ``columns`` is None.
    """

    names: list[str] = field(default_factory=list)
    term_widths: dict[str, int] = field(default_factory=dict)
    columns: list[str] | None = None
    terms: list[list[str]] = field(default_factory=list)
    python: dict[str, str] = field(default_factory=dict)
    strata: list[str] = field(default_factory=list)
    offsets: list[str] = field(default_factory=list)
    levels: dict[str, list[Any]] = field(default_factory=dict)
    codings: dict[str, np.ndarray] = field(default_factory=dict)
    state: dict[str, dict[int, dict[str, Any]]] = field(default_factory=dict)
    context: dict[str, Any] = field(default_factory=dict)
    sample_dependent: list[str] = field(default_factory=list)

    @property
    def factors(self) -> list[str]:
        """The expressions in the covariate terms, once each."""
        return list(dict.fromkeys(itertools.chain(*self.terms)))

    def register(self, source: Source, expression: Expression, names: Mapping[str, Any]) -> None:
        """Note an expression that prediction will need."""
        self.python[source.text] = source.python
        self.columns = list(dict.fromkeys([*(self.columns or []), *expression.columns]))
        for name in expression.names & names.keys():
            value = names[name]
            self.context[name] = copy.copy(value) if isinstance(value, list | np.ndarray) else value

    def _value(self, expression: Expression, table: Table, names: Mapping[str, Any]) -> Any:
        """Evaluate a factor to an array, a dict of arrays, or levels."""
        text, labels = expression.text, table.labels
        state = self.state.get(text, {})
        value = expression.evaluate(table, names, state, as_written=text in self.levels)
        if state:
            self.state[text] = state
        if isinstance(value, Categorical):
            found = as_levels(as_series(expression.per_row(value.values, table), text))
            if value.levels is None:
                return Coded(*found, value.contrasts)
            wanted = [columns.plain_level(level) for level in value.levels]
            recode(found, wanted, text, labels)
            used = [level for level in wanted if level in found.levels]
            return Coded(recode(found, used, text, labels), used, value.contrasts)
        value = expression.per_row(value, table)
        if isinstance(value, dict):
            return value
        if np.ndim(value) == 2:
            block = pd.DataFrame(getattr(value, "__wrapped__", value))
            keys = getattr(getattr(value, "__formulaic_metadata__", 0), "column_names", None)
            numbers = [as_numbers(column, text, labels) for _, column in block.items()]
            return dict(zip(keys or block.columns, numbers, strict=True))
        column = as_series(value.__wrapped__ if isinstance(value, FactorValues) else value, text)
        column = columns.plain(column)
        if text in self.levels or (
            not self.names and (columns.is_text(column) or column.dtype == "category")
        ):
            return Coded(*as_levels(column), None)
        return as_numbers(column, text, labels)

    def learn(
        self, expressions: dict[str, Expression], table: Table, weights: np.ndarray
    ) -> np.ndarray:
        """Build the (p, n) columns of the data to be fitted."""
        values = {}
        for text in self.factors:
            expression = expressions[text]
            value = self._value(expression, table, self.context)
            if text in self.state and weights.max() > 1:
                value = self._relearn(expression, table, weights)
            if isinstance(value, Coded):
                _check_factor(value, text, table)
            values[text] = value
            if not expression.bare and not self._is_row_wise(expression, table, value):
                self.sample_dependent.append(text)
        self.levels = {k: v.levels for k, v in values.items() if isinstance(v, Coded)}
        widths = {":".join(t): math.prod(_width(values[name]) for name in t) for t in self.terms}
        if widths:
            refuse_too_wide(sum(widths.values()), repr(max(widths, key=widths.__getitem__)))
        exog, names = _encode(self.terms, values, len(table))
        self.names = list(itertools.chain(*names))
        self.term_widths = dict(zip(widths, map(len, names), strict=True))
        begin = 0
        for term, width in zip(self.terms, self.term_widths.values(), strict=True):
            if len(term) == 1 and term[0] in self.levels:
                first_rows = np.unique(values[term[0]].codes, return_index=True)[1]
                self.codings[term[0]] = exog[begin : begin + width, first_rows].T
            begin += width
        return exog

    def _relearn(self, expression: Expression, table: Table, weights: np.ndarray) -> Any:
        """Learn means and knots as if each row were written out its number of times."""
        if weights.sum() > _MAX_REPEATED:
            warn(
                f"The counts are too large to write out, so {expression.text!r} takes its centre, "
                "scale or knots from the rows without their freq_weights."
            )
        else:
            rows = np.arange(len(table)) if table.rows is None else table.rows
            del self.state[expression.text]
            repeated = Table(table.frame, rows.repeat(weights.astype(int)), table.source)
            self._value(expression, repeated, self.context)
        return self._value(expression, table, self.context)

    def _is_row_wise(self, expression: Expression, table: Table, value: Any) -> bool:
        """Spot terms such as ``x - x.mean()``, which would mean something else on new rows."""
        if isinstance(value, dict):
            return True
        whole = value.codes if isinstance(value, Coded) else value
        for row in {int(whole.argmin()), int(whole.argmax())}:
            try:
                alone = self._value(
                    expression, table.keep(np.arange(len(table)) == row), self.context
                )
            except DataError:
                return False
            if isinstance(value, Coded):
                if not isinstance(alone, Coded) or alone.levels != [value.levels[whole[row]]]:
                    return False
            elif isinstance(alone, Coded) or not math.isclose(alone[0], whole[row], rel_tol=1e-9):
                return False
        return True

    def rebuild(self, newdata: Any, with_strata: bool) -> NewRows:
        """Code new rows as the fitted ones were coded."""
        if self.columns is None:
            return self._from_arrays(newdata)
        if self.sample_dependent:
            raise DataError(
                f"{listed(self.sample_dependent)} depends on all rows at once, so it would mean "
                "something else for new ones. Use center() or scale(), or make it a column first."
            )
        table, known = Table(as_frame(newdata)), set(self.columns)
        texts = [*self.factors, *self.offsets, *(self.strata if with_strata else [])]
        expressions = {t: Expression(parse(self.python[t]), t, known.__contains__) for t in texts}
        complete = np.ones(len(table), bool)
        for expression in expressions.values():
            for name in expression.required:
                complete &= ~table.missing(name)
        exog = np.full((len(self.names), len(table)), np.nan)
        offset, codes = np.full(len(table), np.nan), np.full(len(table), -1)
        strata = Levels(codes, []) if with_strata and self.strata else None
        if not complete.any():
            return NewRows(exog, offset, strata, table.labels)
        kept, names = table.keep(complete), self._names_now()
        values = {text: self._value(expressions[text], kept, names) for text in self.factors}
        for text, levels in self.levels.items():
            found = recode(Levels(*values[text][:2]), levels, text, kept.labels)
            values[text] = Coded(found, levels, values[text].contrasts)
            _refuse_undefined(found < 0, text, kept)
        exog[:, complete] = _encode(self.terms, values, len(kept))[0]
        offset[complete] = offset_of([expressions[text] for text in self.offsets], kept, names)
        if strata is not None:
            crossed = levels_of([expressions[text] for text in self.strata], kept, names)
            codes[complete] = crossed.codes
            strata = Levels(codes, crossed.levels)
        return NewRows(exog, offset, strata, table.labels)

    def _names_now(self) -> dict[str, Any]:
        """Return the fit's names, taking from the caller those that could not be saved."""
        names = dict(self.context)
        for name in [name for name, value in names.items() if value is NotImplemented]:
            if name not in caller_names():
                raise DataError(
                    f"The formula uses {name!r}, which could not be saved with the result. "
                    "Define it again where you predict."
                )
            names[name] = caller_names()[name]
        return names

    def _from_arrays(self, newdata: Any) -> NewRows:
        if (
            isinstance(newdata, pd.Series)
            and len(self.names) == 1
            and list(newdata.index) != self.names
        ):
            newdata = newdata.to_frame(self.names[0])
        if isinstance(newdata, pd.DataFrame | pd.Series | Mapping) or hasattr(newdata, "to_pandas"):
            table = Table(as_frame(newdata).rename(columns=str))
            values = [as_numbers(table.column(name), name, table.labels) for name in self.names]
            exog, labels = np.reshape(values, (len(self.names), len(table))), table.labels
        else:
            exog = np.asarray(newdata, float)
            exog = (
                exog.reshape(1, -1)
                if exog.ndim < 2 and len(self.names) == 1
                else np.atleast_2d(exog).T
            )
            if exog.ndim != 2 or len(exog) != len(self.names):
                raise DataError(f"New rows need {len(self.names)} columns: {listed(self.names)}.")
            labels = pd.RangeIndex(exog.shape[1])
        return NewRows(exog, np.zeros(len(labels)), None, labels)


def _refuse_undefined(mask: np.ndarray, text: str, table: Table) -> None:
    if mask.any():
        raise DataError(
            f"{text!r} has no value in {rows_named(table.labels, mask)}, though its columns do. "
            "Make it cover those rows, or leave them out with subset=."
        )


def _check_factor(value: Coded, text: str, table: Table) -> None:
    _refuse_undefined(value.codes < 0, text, table)
    if len(value.levels) < 2:
        raise DataError(
            f"The factor {text!r} has the one level {listed(value.levels)} in the rows used, so "
            "it has no effect to estimate. Remove it from the formula."
        )
    columns.warn_of_lookalikes(value.levels, text)


def levels_of(expressions: list[Expression], table: Table, names: Mapping[str, Any]) -> Levels:
    """Evaluate the arguments of ``strata()`` or ``cluster()``."""
    factors = []
    for expression in expressions:
        value = expression.evaluate(table, names, as_written=True)
        value = value.values if isinstance(value, Categorical) else value
        factors.append(as_levels(as_series(expression.per_row(value, table), expression.text)))
        _refuse_undefined(factors[-1].codes < 0, expression.text, table)
        columns.warn_of_lookalikes(factors[-1].levels, expression.text)
    return columns.crossed(factors)


def offset_of(expressions: list[Expression], table: Table, names: Mapping[str, Any]) -> np.ndarray:
    """Add up the ``offset()`` terms."""
    total = np.zeros(len(table))
    for expression in expressions:
        value = expression.per_row(expression.evaluate(table, names, as_written=True), table)
        total += as_numbers(as_series(value, expression.text), expression.text, table.labels)
    return total
