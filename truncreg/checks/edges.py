"""On times in whole units, look for windows that do not really hold their first or last cell.

Take the rows that could be seen in two neighbouring cells, and that have their event in one of
them. The chance that it is the outer one does not depend on where a row's window ends. So rows
whose window ends at that cell should have their share of events in it, as the others do.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from truncreg.checks.base import Fitted
from truncreg.errors import Caution
from truncreg.estimators.grid import grid_step
from truncreg.estimators.sample import Sample

_LEVEL = 0.002
_NEARLY_NONE = 0.1  # of the events that an edge should have
_CLEARLY_FEWER = 0.85
# A shortfall of this many times sqrt(events) moves a curve by about one standard error. It
# counts for more on the left, where it falls on the first, small risk sets.
_HARMLESS = {"left": 0.75, "right": 1.5}


class Edge(NamedTuple):
    """The events in the windows' outermost cells, and how many the next cells foretell."""

    observed: float
    expected: float
    pvalue: float

    def is_short(self, share: float, harmless: float) -> bool:
        """Say whether they are under a share of that, not by chance, and by enough to matter."""
        matters = self.expected - self.observed > harmless
        return bool(matters and self.observed < share * self.expected and self.pvalue < _LEVEL)


def _edge(sample: Sample, side: str, chosen: np.ndarray) -> Edge:
    """Compare the ``chosen`` rows with those whose window goes on past their outermost cell."""
    n_times = len(sample.event_times)
    time_index = sample.stop - 1
    if side == "left":
        inward = 1
        outermost = sample.start
        innermost = sample.end - 1
    else:
        inward = -1
        outermost = sample.end - 1
        innermost = sample.start
    depth = inward * (time_index - outermost)
    counts = sample.counts * sample.event

    def by_outer_cell(rows: np.ndarray, shift: int) -> np.ndarray:
        return np.bincount(time_index[rows] - shift, counts[rows], n_times)

    has_inner = sample.event & (time_index != innermost)
    edge_outer = by_outer_cell(has_inner & chosen & (depth == 0), 0)
    edge_inner = by_outer_cell(sample.event & chosen & (depth == 1), inward)
    other_outer = by_outer_cell(has_inner & (depth > 0), 0)
    other_inner = by_outer_cell(sample.event & (depth > 1), inward)
    edge = edge_outer + edge_inner
    others = other_outer + other_inner
    compared = (edge > 0) & (others > 0)
    total = (edge + others)[compared]
    share = (edge_outer + other_outer)[compared] / total
    # Given its margins, each cell's two-by-two table is hypergeometric, as in the log-rank test.
    variance = (edge * others)[compared] * share * (1 - share) / (total - 1)
    observed = edge_outer[compared].sum()
    excess = observed + 0.5 - edge[compared] @ share
    pvalue = 1.0
    if variance.any():
        pvalue = special.ndtr(excess / np.sqrt(variance.sum()))
    odds = other_outer / (other_inner + 1)  # the 1 makes this nearly unbiased
    return Edge(observed, edge_inner @ odds, pvalue)


def _distance_to_edge(sample: Sample, side: str) -> np.ndarray:
    """Return how far each bound lies outside the outermost event time in its window."""
    if side == "left":
        return sample.event_times.take(sample.start, mode="clip") - sample.left
    return sample.right - sample.event_times.take(sample.end - 1, mode="clip")


def _events_on_bound(sample: Sample, side: str, at_bound: np.ndarray) -> float:
    outermost = sample.start if side == "left" else sample.end - 1
    return float(sample.counts @ (sample.event & at_bound & (sample.stop - 1 == outermost)))


def edge_cell_warning(fitted: Fitted) -> Caution | None:
    """Speak if too few events fall in the first or the last cell of the windows."""
    response = fitted.study.response
    sample = fitted.sample
    events = sample.ties.sum()
    # With next to no ties there are no cells.
    if len(sample.event_times) < 2 or events - len(sample.event_times) < np.sqrt(events):
        return None
    step = grid_step(sample)
    for side, is_closed in zip(("left", "right"), sample.closed, strict=True):
        distance = np.abs(_distance_to_edge(sample, side))
        if not np.isfinite(distance).any():
            continue
        name = response.names[side]
        harmless = _HARMLESS[side] * np.sqrt(events)
        at_bound = distance <= sample.resolution.at(sample.event_times).max()
        if is_closed and "closed" not in response.stated:
            edge = _edge(sample, side, at_bound)
            on_bound = _events_on_bound(sample, side, at_bound)
            # A right bound is often one day for all, and a holiday then leaves only a few.
            if edge.is_short(_NEARLY_NONE, harmless) and (side == "left" or not on_bound):
                return _open_end_warning(name, side, edge._replace(observed=on_bound))
        between = ~at_bound & (distance < step * (1 - 1e-6))
        if between.any():
            edge = _edge(sample, side, between)
            if edge.is_short(_CLEARLY_FEWER, harmless):
                return _partial_cell_warning(name, side, edge, step)
    return None


def _open_end_warning(name: str, side: str, edge: Edge) -> Caution:
    closed = "right" if side == "left" else "left"
    return Caution(
        "open-end",
        f"The windows hold their {side} bound {name!r}, but {edge.observed:,.0f} events fall on "
        f"it, where about {edge.expected:,.0f} are expected. If no event could be seen there, as "
        f"in R's (entry, exit], the fit is biased: pass closed={closed!r} to Surv. If one could, "
        "pass closed='both'.",
    )


def _partial_cell_warning(name: str, side: str, edge: Edge, step: float) -> Caution:
    scaled = name
    unscale = ""
    if step != 1:
        scaled = f"({name}) / {step:.6g}"
        unscale = f"{step:.6g} * "
    if side == "left":
        rule = f"left={unscale}(np.ceil({scaled}) + 1)"
    else:
        rule = f"right={unscale}(np.floor({scaled}) - 1)"
    return Caution(
        "partial-cell",
        f"The times come in steps of {step:.6g}, and the bound {name!r} lies between them. The "
        f"windows seem to cover their step on the {side} only in part: it holds "
        f"{edge.observed:,.0f} events where about {edge.expected:,.0f} are expected, which biases "
        f"the fit. Keep to whole steps: with the bound as a number, write {rule}, and leave out "
        "the rows whose time is outside it.",
    )
