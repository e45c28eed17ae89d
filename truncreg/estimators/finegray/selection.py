"""W(t): the chance that an event at t is seen, up to a factor in each group and stratum.

Values are held by (group, event time), over the times of all causes and all groups.
The equations are in docs/methods/fine-gray.md.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from truncreg.estimators.blocks import DisconnectedError, largest_block
from truncreg.estimators.newton import Control, Trace
from truncreg.estimators.npmle.likelihood import efron_petrosian
from truncreg.estimators.sample import RowValues, Sample
from truncreg.kernels.ranges import Ranges
from truncreg.kernels.segments import running_sum

_DIES_OUT = 1e-12  # a share of survivors that is 0, but for rounding


@dataclass(frozen=True)
class Outcomes(RowValues):
    """What Fine and Gray's model needs of each row, beyond its times and covariates."""

    is_modelled: np.ndarray  # whether it has an event of the cause in question
    group: np.ndarray  # the rows of a group share one W


class SelectionCurves(Protocol):
    """An estimate of W."""

    curves: np.ndarray  # (groups, event times)
    failure: Trace | None  # of an iteration that did not converge

    def influence(self, effect: np.ndarray) -> np.ndarray:
        """Return a statistic's derivative in each row's weight, by way of W alone.

        ``effect`` is its derivative in log W, flattened. It must ignore the scale of each curve.
        """


class GroupGrid:
    """A copy of the event times for each group, end to end."""

    def __init__(self, sample: Sample) -> None:
        group = sample.values(Outcomes).group
        n_times = len(sample.mass)
        self.shape = (int(group.max()) + 1, n_times)
        self.size = self.shape[0] * n_times
        self.shift = group * n_times
        self.time_index = self.shift + np.maximum(sample.stop - 1, 0)
        firsts = n_times * np.arange(self.shape[0])[:, None] + sample.edges[:-1]
        self.edges = np.append(firsts, self.size)

    def ranges(self, start: np.ndarray, stop: np.ndarray) -> Ranges:
        """Put each row's range among its own group's times."""
        return Ranges(self.shift + start, self.shift + stop, self.size)


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Divide, with 0 where there is nothing to divide by."""
    return np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom > 0)


class ProductLimitCurves:
    """Without a right bound, W = Y(t) / S(t-): Geskus's (2011) weight."""

    failure: Trace | None = None

    def __init__(self, sample: Sample) -> None:
        grid = GroupGrid(sample)
        self.sample = sample
        self.grid = grid
        self.ranges = grid.ranges(sample.start, sample.stop)
        self.at_risk = self.ranges.risk_sum(sample.weights)
        events = np.bincount(grid.time_index, sample.weights * sample.event, grid.size)
        self.survivors = self.at_risk - events
        self.survivors[self.survivors < _DIES_OUT * self.at_risk] = 0.0
        # Where a risk set dies out, the curve starts afresh. No weight is carried across that.
        surviving = ratio(self.survivors, self.at_risk)
        steps = np.log(np.where(surviving > 0, surviving, 1.0))
        log_survival = running_sum(steps, grid.edges) - steps
        self.curves = (self.at_risk * np.exp(-log_survival)).reshape(grid.shape)

    def influence(self, effect: np.ndarray) -> np.ndarray:
        later = running_sum(effect, self.grid.edges, backward=True) - effect
        later[self.survivors == 0] = 0.0
        per_survivor = ratio(later, self.survivors)
        while_at_risk = self.ranges.window_sum(ratio(effect + later, self.at_risk) - per_survivor)
        return while_at_risk + self.sample.event * per_survivor[self.grid.time_index]

    def cut_off(self) -> np.ndarray:
        """Mark the rows to leave out, where a risk set dies out and others enter afterwards.

        Those who had another cause before that would have an infinite weight. So the stretch
        with the most rows is kept, in each group and stratum that has such a person.
        """
        sample = self.sample
        outcomes = sample.values(Outcomes)
        dies_out = (self.survivors == 0) & (self.at_risk > 0)
        is_seen = sample.stop > sample.start
        stretch = (dies_out.cumsum() - dies_out)[self.grid.time_index]
        cell = outcomes.group * (len(sample.edges) - 1) + sample.stratum
        last = np.zeros(cell.max() + 1, np.intp)
        np.maximum.at(last, cell[is_seen], stretch[is_seen])
        stranded = sample.event & ~outcomes.is_modelled & (stretch < last[cell])
        outside = np.zeros(len(cell), bool)
        for broken in np.unique(cell[stranded]):
            members = is_seen & (cell == broken)
            sizes = np.bincount(stretch[members], sample.weights[members])
            outside |= members & (stretch != sizes.argmax())
            if 2 * sizes.max() < sizes.sum():
                error = DisconnectedError(
                    "That block holds under half the rows of its group, since the risk set dies "
                    "out again and again. Start at a later time, or use fewer strata or groups."
                )
                error.rows = sample.rows[outside]
                raise error
        return outside


class NPMLECurves:
    """Under a right bound, W is the sum of w / P over the windows that cover t."""

    def __init__(self, sample: Sample, control: Control) -> None:
        grid = GroupGrid(sample)
        self.failure: Trace | None = None
        self.groups = []
        self.window_mass = np.empty(len(sample.rows))
        for members, own in each_group(sample):
            point, trace = efron_petrosian(own, control, None)
            if not trace.converged:
                self.failure = trace
            self.groups.append((members, point))
            self.window_mass[members] = point.window_mass
        self.windows = grid.ranges(sample.start, sample.end)
        self.curves = self.windows.risk_sum(sample.weights / self.window_mass).reshape(grid.shape)

    def influence(self, effect: np.ndarray) -> np.ndarray:
        influence = self.windows.window_sum(ratio(effect, self.curves.ravel())) / self.window_mass
        for members, point in self.groups:  # every P moves with the masses
            covering = point.sample.windows.risk_sum(influence[members] * point.window_weights)
            influence[members] -= point.influence(point.mass * covering)
        return influence


def each_group(sample: Sample) -> list[tuple[np.ndarray, Sample]]:
    """Return each group's places in a sample without censoring, and its rows alone."""
    group = sample.values(Outcomes).group
    if not group.any():
        return [(np.arange(len(group)), sample)]
    masks = [group == code for code in np.unique(group)]
    return [(np.flatnonzero(mask), sample.reweighted(sample.weights * mask)) for mask in masks]


def estimate_selection(
    sample: Sample, control: Control, disconnected: str
) -> tuple[Sample, SelectionCurves]:
    """Return the rows that one W can connect in each group and stratum, and that W."""
    if sample.right_truncated:
        kept = [largest_block(own, disconnected).rows for _, own in each_group(sample)]
        if sum(map(len, kept)) < len(sample.rows):
            sample = sample.reweighted(sample.weights * np.isin(sample.rows, np.concatenate(kept)))
        return sample, NPMLECurves(sample, control)
    curves = ProductLimitCurves(sample)
    outside = curves.cut_off()
    if not outside.any():
        return sample, curves
    if disconnected == "raise":
        error = DisconnectedError("Pass disconnected='trim' to fit the largest block alone.")
        error.rows = sample.rows[outside]
        raise error
    sample = sample.reweighted(sample.weights * ~outside)
    return sample, ProductLimitCurves(sample)
