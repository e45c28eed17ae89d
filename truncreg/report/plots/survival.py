"""What every plot of survival or of incidence shares: its options, scale, axes and table."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from truncreg.errors import DataError, between, counted, listed, one_of
from truncreg.inputs.coding import Coding
from truncreg.report.labels import ONE_GROUP, Groups, Labels, UserLabels
from truncreg.report.plots import style
from truncreg.report.plots.curves import Curve, draw
from truncreg.report.plots.risk_table import LINE, RiskCounts, add_risk_table
from truncreg.report.plots.style import Axes

MOST_CURVES = 12
MOST_PAIRS = 7  # one colour each
_MOST_DASHES = 4
_QUANTITIES = {"sf": "Survival", "cdf": "Cumulative probability", "cumhaz": "Cumulative hazard"}


def refuse_too_many(count: int, noun: str, remedy: str, most: int = MOST_CURVES) -> None:
    """Refuse a plot that nobody could read, before anything is computed for it."""
    if count > most:
        raise DataError(
            f"{counted(count, noun)} are too many to draw: the most in one plot is {most}. {remedy}"
        )


def kind_with_causes(kind: str | None, cause: Hashable, has_causes: bool) -> str:
    """Settle what a fit that may have causes is to draw."""
    if kind is None:
        kind = "incidence" if has_causes or cause is not None else "sf"
    if one_of("kind", kind, [*_QUANTITIES, "incidence"]) != "incidence" and cause is not None:
        raise ValueError(f"kind={kind!r} is for all causes together. Leave out kind or cause.")
    return kind


def chosen_causes(causes: list[Hashable], cause: Hashable, groups: int) -> list[int]:
    """Return the positions of the causes to draw."""
    if cause is None:
        most = MOST_CURVES if groups == 1 else _MOST_DASHES
        refuse_too_many(len(causes), "cause", "Draw one at a time, with cause=.", most)
        return list(range(len(causes)))
    if cause not in causes:
        raise DataError(f"No event has the cause {cause!r}. Use one of {listed(causes)}.")
    return [causes.index(cause)]


def given_words(given: np.ndarray | float | None) -> str:
    """Return what an axis' label must add for curves that start at a time, or each at its own."""
    times = np.unique(-np.inf if given is None else given)
    if len(times) > 1:
        return ",\nfrom each row's start"
    return f",\ngiven no event by {times[0]:g}" if times[0] > -np.inf else ""


class Table(NamedTuple):
    """The counts to write under a plot, and the groups that they are of."""

    counts: RiskCounts
    groups: Groups


@dataclass(frozen=True)
class CurvePlot:
    """The checked options of a plot, and the ways to draw it. Each takes curves in group order."""

    kind: str
    band: bool
    labels: Labels
    xlabel: str
    groups: Groups
    ax: Axes | None

    @classmethod
    def of(
        cls,
        coding: Coding,
        groups: Groups,
        causes: Groups | None = None,
        *,
        kind: str,
        alpha: float = 0.05,
        band: bool = False,
        labels: UserLabels,
        unit: str | None,
        ax: Axes | None,
    ) -> "CurvePlot":
        """Check the arguments that all these plots take."""
        if isinstance(alpha, str):
            raise ValueError(f"The first argument is alpha, a number. Write kind={alpha!r}.")
        between("alpha", alpha, 0, 1)
        one_of("kind", kind, [*_QUANTITIES, *(["incidence"] if causes else [])])
        named = Labels(labels, [coding], [groups, causes or ONE_GROUP])
        return cls(kind, band, named, named.time_axis(coding, unit), groups, ax)

    @property
    def quantity(self) -> str:
        """The name of what is drawn."""
        return _QUANTITIES.get(self.kind, "Cumulative incidence")

    def survival(
        self, curves: Sequence[Curve], ylabel: str, table: Table | None, steps: bool = True
    ) -> Axes:
        """Draw survival curves on the chosen scale."""
        ax = self._axes(table)
        scaled = [self._scaled(curve, steps) for curve in curves]
        for k, (name, curve) in enumerate(zip(self._names, scaled, strict=True)):
            draw(ax, curve._replace(label=name), steps, **style.line(k))
        return self._finish(ax, scaled, ylabel, table, self.labels.title(self.groups))

    def against(
        self,
        pairs: Sequence[tuple[Curve, Curve | None]],
        ylabel: str,
        table: Table | None,
        steps: bool,
    ) -> Axes:
        """Draw each group's survival, and dashed a model's. A curve's label follows its group's."""
        ax = self._axes(table)
        scaled = []
        for k, (name, (seen, modelled)) in enumerate(zip(self._names, pairs, strict=True)):
            colours = (style.GREY, style.colour(1)) if len(pairs) == 1 else (style.colour(k),) * 2
            for curve, is_model in ((seen, False), (modelled, True)):
                if curve is not None:
                    in_steps = steps or not is_model
                    label = ", ".join(str(x) for x in (name, curve.label) if x is not None)
                    scaled.append(self._scaled(curve._replace(label=label), in_steps))
                    line = {"linestyle": "--"} if is_model else {"linewidth": 1}
                    draw(ax, scaled[-1], in_steps, color=colours[is_model], **line)
        return self._finish(ax, scaled, ylabel, table, self.labels.title(self.groups))

    def incidence(
        self,
        curves: Sequence[Sequence[Curve]],
        variable: str,
        ylabel: str,
        table: Table | None,
        steps: bool = True,
    ) -> Axes:
        """Draw each group's risks, which are labelled by their level of the cause's variable.

        With several of both, a colour stands for a group and a dash for a cause. ``ylabel`` has
        a ``{}`` where the name of a single cause goes.
        """
        ax = self._axes(table)
        title = self.labels.title(self.groups)
        causes = [self.labels.level(variable, curve.label) for curve in curves[0]]
        for g, (group, own) in enumerate(zip(self._names, curves, strict=True)):
            for k, (cause, curve) in enumerate(zip(causes, own, strict=True)):
                if len(causes) == 1:
                    label = group
                    line = style.line(g)
                elif group is None:
                    label = cause
                    line = style.line(k)
                else:
                    label = f"{group}: {cause}"
                    line = style.line(k) | {"color": style.colour(g)}
                draw(ax, curve._replace(label=label) if self.band else Curve(label, *curve[1:3]),
                     steps, **line)  # fmt: skip
        if len(causes) > 1:
            title = ": ".join(filter(None, (title, self.labels.variable(variable))))
        ylabel = ylabel.format(f" of {causes[0]}" if len(causes) == 1 else "")
        return self._finish(ax, [curve for own in curves for curve in own], ylabel, table, title)

    @property
    def _names(self) -> list[str | None]:
        return self.labels.entries(self.groups)

    def _axes(self, table: Table | None) -> Axes:
        lines = 0 if table is None else 1.5 + len(table.groups.levels)
        return style.axes(self.ax, (6.4, 4.0 + lines * LINE / 72))

    def _scaled(self, curve: Curve, steps: bool) -> Curve:
        """Carry a survival curve and its limits over to the chosen scale."""
        label, x, *values = curve
        columns = [v for v in values[: 3 if self.band else 1] if v is not None]
        if self.kind == "sf":
            return Curve(label, x, *columns)
        with np.errstate(divide="ignore"):
            y, *limits = (1 - v if self.kind == "cdf" else 0.0 - np.log(v) for v in columns)
        if (ended := np.isinf(y)).any():  # the last step runs up to where survival is zero
            y = np.where(ended, np.append(np.nan, y[:-1]) if steps else np.nan, y)
            y[np.isinf(y)] = np.nan
        # The limits change places. exp(-745) is the least positive float.
        return Curve(label, x, y, *(np.minimum(limit, 745.0) for limit in limits[::-1]))

    def _finish(
        self, ax: Axes, curves: Sequence[Curve], ylabel: str, table: Table | None, title: str | None
    ) -> Axes:
        ax.set(xlabel=style.literal(self.xlabel), ylabel=style.literal(ylabel))
        style.round_ticks(ax.xaxis)
        top = 1.02
        if self.kind == "incidence":
            top = min(ax.get_ylim()[1], top)
        elif self.kind == "cumhaz":  # where few are left, a band would squeeze the curves flat
            highest = max(np.nanmax(curve.y, initial=0) for curve in curves)
            top = min(ax.get_ylim()[1], 1.3 * highest or 1)
        ax.set_ylim(0, top)
        style.legend(ax, title)
        if table is not None:
            names = self.labels.entries(table.groups)
            coloured = table.groups == self.groups
            variable = self.labels.title(table.groups)
            if variable is None and len(self.groups.levels) > 1:
                names = ["All"]
            add_risk_table(ax, table.counts, variable, names, coloured and variable is not None)
        return ax
