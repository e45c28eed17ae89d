"""Changes to a case that must leave its answers as they were.

A relation takes a ``Fitted`` and yields, for each recipe, its key and two answers that must agree.
"""

import io
import random
import re
from dataclasses import replace
from functools import cached_property

import pandas as pd

from tests.sweep.answers import Refusal, answer, difference
from tests.sweep.cases import Case, in_units
from tests.sweep.choices import Draw
from tests.sweep.recipes import has_ratio_at_time_one, moves, recipes_for


class Fitted:
    """A case with its result, which answers each recipe once."""

    def __init__(self, case, result=None):
        self.case = case
        self.result = result or answer(case.fit)
        self._answers = {}

    @cached_property
    def recipes(self):
        if isinstance(self.result, Refusal):
            return {}
        return recipes_for(self.result)

    def __getitem__(self, key):
        if isinstance(self.result, Refusal):
            return self.result
        if key not in self._answers:
            self._answers[key] = answer(self.recipes[key].call, self.result, self.case)
        return self._answers[key]

    @property
    def outcome(self):
        if isinstance(self.result, Refusal):
            return self.result
        return {"converged": self.result.converged}

    @property
    def has_estimates(self):
        """Where a search with no end gives up is an accident, so it is not compared."""
        return self.outcome == {"converged": True}

    @cached_property
    def without_resampling(self):
        """Other rows give other resamples, so those relations take a fit that needs none."""
        if not self.case.is_bootstrapped:
            return self
        if self.case.draw.method == "published":
            return Fitted(redrawn(self.case, cov_type="none"))
        return Fitted(redrawn(self.case, cov_type="sandwich"))


def redrawn(case, **choices):
    choices = vars(case.draw) | choices
    draw = Draw(**{name: value for name, value in choices.items() if value is not None})
    return replace(case, draw=draw)


def on_other_rows(first, case):
    second = Fitted(case)
    yield "fit", first.outcome, second.outcome
    if not (first.has_estimates and second.has_estimates):
        return
    for key, recipe in first.recipes.items():
        if recipe.by_row:
            yield key, by_label(first[key], recipe), by_label(second[key], recipe)
        elif not recipe.literal(case.draw):
            yield key, first[key], second[key]


def by_label(value, recipe):
    if isinstance(value, Refusal):
        return value
    return value.groupby(level=0).agg(recipe.by_row)


def row_order(fitted):
    first = fitted.without_resampling
    shuffled = first.case.data.sample(frac=1, random_state=first.case.draw.seed)
    yield from on_other_rows(first, replace(first.case, data=shuffled))


def repeated_rows(fitted):
    if fitted.case.draw.freq_weights:
        first = fitted.without_resampling
        data = first.case.data
        written = replace(first.case, data=data.loc[data.index.repeat(data["count"])])
        yield from on_other_rows(first, redrawn(written, freq_weights=None))


def is_another_model_in_other_units(draw):
    if has_ratio_at_time_one(draw):
        return draw.ancillary not in draw.terms  # the groups' curves must then cross at time 1
    return draw.transform == "exp"


def change_of_units(first):
    draw = first.case.draw
    rng = random.Random(draw.seed)
    time_factor = rng.choice([1 / 365.25, 1 / 12, 7, 365.25, 86400])
    x_factor = rng.choice([0.001, 2.54, 1000])
    if is_another_model_in_other_units(draw):
        time_factor = 1.0
    data = in_units(first.case.data, time_factor, x_factor)
    second = Fitted(Case(draw, data, time_factor, x_factor))
    yield "fit", first.outcome, second.outcome
    if not (first.has_estimates and second.has_estimates):
        return
    for key, recipe in first.recipes.items():
        if recipe.without_units is not moves:
            yield key, without_units(first, key), without_units(second, key)
        elif "plot" not in key:
            yield key, isinstance(first[key], Refusal), isinstance(second[key], Refusal)


def without_units(fitted, key):
    value = fitted[key]
    if value is None or isinstance(value, Refusal):
        return value
    value = fitted.recipes[key].without_units(value, fitted.case)
    if not isinstance(value, pd.Series | pd.DataFrame):
        return value
    value = value.rename(index=without_switch_time)
    if isinstance(value, pd.DataFrame):
        value = value.rename(columns=without_switch_time)
    if "time" in value.index.names:
        index = value.index.to_frame()
        index["time"] /= fitted.case.time_factor
        value = value.set_axis(pd.MultiIndex.from_frame(index))
    return value


def without_switch_time(label):
    if isinstance(label, str):
        return re.sub(r"after\([\d.]+\)", "after()", label)
    return label


def reloaded(fitted, **options):
    file = io.BytesIO()
    fitted.result.save(file, **options)
    file.seek(0)
    return Fitted(fitted.case, type(fitted.result).load(file))


def saved(first):
    if first.recipes:
        second = reloaded(first)
        for key in first.recipes:
            yield key, first[key], second[key]


def saved_without_data(first):
    """Each answer is the same, or is refused for the lack of rows."""
    if first.recipes:
        second = reloaded(first, remove_data=True)
        for key in first.recipes:
            if key == "summary" and first.case.draw.model == "NPMLE":
                continue  # it leaves out its table, whose intervals need the rows
            if not (isinstance(second[key], Refusal) and "remove_data" in second[key].message):
                yield key, first[key], second[key]


RELATIONS = [saved, saved_without_data, row_order, repeated_rows, change_of_units]


def differences(fitted):
    """Yield a line for each answer that some relation changes."""
    for relation in RELATIONS:
        for key, first, second in relation(fitted):
            if found := difference(first, second):
                yield f"{relation.__name__}, {key}: {found}"
