"""A formula with its expressions compiled against a table, before any is evaluated."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from truncreg.errors import Caution, DataError, listed
from truncreg.inputs import switching
from truncreg.inputs.design import Design
from truncreg.inputs.expressions import Expression, column_finder
from truncreg.inputs.fields import BOUNDS
from truncreg.inputs.table import Table
from truncreg.inputs.terms import Response, Source, Terms, read_terms, restates_strata, uses_dot

_SPECIAL_OF = {"strata": "strata", "groups": "cluster", "offset": "offset"}


class Formula:
    """The ``arguments`` of the response by field, and the right side's ``expressions`` by text.

    ``options`` name the columns of the per-row options, and ``names`` are the caller's variables.
    Under ``by_group`` the terms name groups, which become strata.
    """

    def __init__(
        self,
        response: Response,
        right_side: str,
        table: Table,
        options: Mapping[str, str],
        names: Mapping[str, Any],
        by_group: bool,
    ) -> None:
        self._is_column = column_finder(table, names)
        self.positional = response.positional
        self.arguments = {field: self.compiled(source) for field, source in response.arguments}
        terms = read_terms(right_side)
        if uses_dot(terms):
            terms = read_terms(right_side, self._dot_columns(terms, table, options.values()))
        terms = _with_special_options(terms, options)
        switches: dict[str, Source] = {}
        if not callable(names.get("after")):  # a caller's own function keeps its meaning
            terms, switches = switching.taken_out(terms)
        if by_group:
            if switches:
                raise DataError("after() is for regression, by CoxPH, CoxEM or CoxIPW. Remove it.")
            terms = _as_groups(terms)
        for name in switches:
            table.add(name, np.zeros(len(table.frame)))  # filled in once the rows are known
        self.terms = terms

        self.design = Design(
            columns=[],
            terms=[[source.text for source in term] for term in terms.covariates],
            strata=[source.text for source in terms.strata],
            offsets=[source.text for source in terms.offset],
            switches={name: source.text for name, source in switches.items()},
        )
        self.expressions = {source.text: self.compiled(source) for source in terms.cluster}
        for source in [*terms.factors, *terms.strata, *terms.offset, *switches.values()]:
            self.expressions[source.text] = self.compiled(source)
            self.design.register(source, self.expressions[source.text], names)

    def compiled(self, source: Source) -> Expression:
        """Resolve an expression's columns in the table."""
        return Expression(source.python, source.text, self._is_column)

    @property
    def everything(self) -> list[Expression]:
        """The expressions on both sides."""
        return [*self.arguments.values(), *self.expressions.values()]

    @property
    def needed(self) -> list[Expression]:
        """The expressions on the right in which a blank makes a row incomplete."""
        terms = self.terms
        sources = [*terms.cluster, *terms.factors, *terms.strata, *terms.offset]
        return [self.expressions[source.text] for source in sources]

    @property
    def stratifying(self) -> set[str]:
        """The factors of the covariate terms that are also strata."""
        strata = self.terms.strata
        return {f.text for f in self.terms.factors if strata and restates_strata(f, strata)}

    def _dot_columns(self, terms: Terms, table: Table, taken: Iterable[str]) -> tuple[str, ...]:
        """Return the columns with no other role, such as that of the cluster's identifier."""
        _, switches = switching.taken_out(terms)
        others = [*terms.strata, *terms.cluster, *terms.offset, *switches.values()]
        used = set(taken)
        for expression in [*self.arguments.values(), *map(self.compiled, others)]:
            used.update(expression.columns)
        columns = tuple(name for name in table.frame.columns if name not in used)
        if unnamed := [name for name in columns if not isinstance(name, str)]:
            raise DataError(
                f"The dot needs names that are text, not {listed(unnamed)}. "
                "Use data.rename(columns=str)."
            )
        if saved := [name for name in columns if name.startswith("Unnamed: ")]:
            raise DataError(
                f"The dot would take in {listed(saved)}, which had no name in the file and may be "
                "row numbers. Drop or rename it, or give read_csv index_col=0."
            )
        return columns

    def _outcome_columns(self) -> set[str]:
        """Return the columns of the time that are not known from the start, as its origin is."""
        time = self.arguments["time"]
        own = set(time.columns)
        for side in self.arguments.keys() & BOUNDS:
            own -= set(self.arguments[side].columns)
        candidates = [own - time.subtracted, own, set(time.columns)]
        return next(filter(None, candidates), set())

    def time_among_covariates_warnings(self) -> list[Caution]:
        """Speak if a term is computed from the event time."""
        outcome = self._outcome_columns()
        design = self.design
        texts = [t for t in design.python if outcome <= design.columns_of(self.expressions[t])]
        if not outcome or not texts:
            return []
        message = (
            f"The event time {self.arguments['time'].text!r} is also on the right of the formula, "
            f"in {listed(texts)}. That explains each time by itself, so the estimates and p-values "
            "mean nothing. Remove the term. For an effect of x that changes at the time t, write "
            "x + x:after(t)."
        )
        return [Caution("time-as-covariate", message)]


def _with_special_options(terms: Terms, options: Mapping[str, str]) -> Terms:
    """Make terms of ``strata=``, ``groups=`` and ``offset=``."""
    given: dict[str, Any] = {}
    for option, special in _SPECIAL_OF.items():
        if option not in options:
            continue
        if getattr(terms, special):
            raise DataError(f"Give either {special}() in the formula or {option}=, not both.")
        given[special] = (Source(options[option], f"Q({options[option]!r})"),)
    return terms._replace(**given)


def _as_groups(terms: Terms) -> Terms:
    """Make strata of all the terms."""
    if terms.offset:
        raise DataError("An offset has no meaning without a regression model. Remove it.")
    if any(source.python.startswith("strata(") for source in terms.factors):
        raise DataError("strata() can be in an interaction only in a regression model. Use '+'.")
    strata = tuple(dict.fromkeys([*terms.factors, *terms.strata]))
    return terms._replace(covariates=(), strata=strata)
