"""Formulaic's operators, made to refuse a crossing with too many terms before they expand it."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator, OrderedSet, Term

from truncreg.inputs.encoding import MAX_COLUMNS, refuse_too_wide

TermSet: TypeAlias = OrderedSet[Term]


def _interact(left: TermSet, right: TermSet) -> TermSet:
    products: dict[Term, None] = {}
    for first, second in itertools.product(left, right):
        products.setdefault(first * second)
        if len(products) > MAX_COLUMNS:
            remedy = "Keep to interactions of a low order, as in (a + b + c) ** 2."
            refuse_too_wide(len(products), "a crossing of many terms", remedy)
    return OrderedSet(products)


def _cross(left: TermSet, right: TermSet) -> TermSet:
    return OrderedSet([*left, *right, *_interact(left, right)])


def _power(stock: Callable[..., TermSet], terms: TermSet, exponent: TermSet) -> TermSet:
    stock(OrderedSet(list(terms)[:1]), exponent)  # this checks the exponent
    result = terms
    for _ in range(int(str(next(iter(exponent)))) - 1):
        result = _interact(result, terms)
    return result


class _Resolver(DefaultOperatorResolver):
    @property
    def operators(self) -> list[Operator]:
        operators = super().operators
        for operator in operators:
            if operator.symbol in (":", "*"):
                operator._to_terms = _interact if operator.symbol == ":" else _cross
            elif operator.symbol in ("**", "^") and operator._to_terms:
                operator._to_terms = partial(_power, operator._to_terms)
        return operators


PARSER = DefaultFormulaParser(operator_resolver=_Resolver())
