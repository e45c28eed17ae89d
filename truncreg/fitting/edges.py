"""On times in whole units, look for windows that do not really hold their first or last cell.

Take the rows that could be seen in two neighbouring cells, and that have their event in one of
them. The chance that it is the outer one does not depend on where a row's window ends. So rows
whose window ends at that cell should have their share of events in it, as the others do.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from truncreg.estimators.grid import grid_step
from truncreg.estimators.sample import Sample
from truncreg.inputs.surv import CLOSED, Surv

_LEVEL = 0.002
_NEARLY_NONE = 0.1  # of the events that an edge should have
_CLEARLY_FEWER = 0.85


class Edge(NamedTuple):
    """The events in the windows' outermost cells, with their mean and variance by chance."""

    observed: float
    expected: float
    variance: float

    def is_short(self, share: float) -> bool:
        """Say whether they are under a share of what is expected, and not by chance."""
        if self.observed >= share * self.expected or not self.variance:
            return False
        z = (self.observed + 0.5 - self.expected) / np.sqrt(self.variance)
        return bool(special.ndtr(z) < _LEVEL)


def _edge(sample: Sample, side: str, chosen: np.ndarray) -> Edge:
    """Compare the ``chosen`` rows with those whose window goes on past their outermost cell."""
    slots = len(sample.slot_time)
    own = sample.stop - 1
    if side == "left":
        inward, outermost, innermost = 1, sample.start, sample.end - 1
    else:
        inward, outermost, innermost = -1, sample.end - 1, sample.start
    depth = inward * (own - outermost)
    counts = sample.counts * sample.event

    def by_outer_cell(rows: np.ndarray, shift: int) -> np.ndarray:
        return np.bincount(own[rows] - shift, counts[rows], slots)

    has_inner = sample.event & (own != innermost)
    edge_outer = by_outer_cell(has_inner & chosen & (depth == 0), 0)
    edge = edge_outer + by_outer_cell(sample.event & chosen & (depth == 1), inward)
    outer = edge_outer + by_outer_cell(has_inner & (depth > 0), 0)
    total = outer + edge - edge_outer + by_outer_cell(sample.event & (depth > 1), inward)
    compared = total > np.maximum(edge, 1)
    edge, total = edge[compared], total[compared]
    share = outer[compared] / total
    variance = edge * share * (1 - share) * (total - edge) / (total - 1)  # hypergeometric
    return Edge(edge_outer[compared].sum(), edge @ share, variance.sum())


def _distance_to_edge(sample: Sample, side: str) -> np.ndarray:
    """Return how far each bound lies outside the outermost event time in its window."""
    if side == "left":
        return sample.slot_time.take(sample.start, mode="clip") - sample.left
    return sample.right - sample.slot_time.take(sample.end - 1, mode="clip")


def edge_cell_warning(response: Surv, sample: Sample) -> str | None:
    """Speak if too few events fall in the first or the last cell of the windows."""
    if len(sample.slot_time) < 2 or len(sample.slot_time) == sample.ties.sum():
        return None
    step = grid_step(sample)
    for side, is_closed in zip(("left", "right"), sample.closed, strict=True):
        distance = np.abs(_distance_to_edge(sample, side))
        if not np.isfinite(distance).any():
            continue
        name = response.names[side]
        at_bound = distance <= sample.resolution.at(sample.slot_time).max()
        if is_closed and "closed" not in response.stated:
            edge = _edge(sample, side, at_bound)
            if edge.is_short(_NEARLY_NONE):
                return _open_end_warning(name, side, edge)
        between = ~at_bound & (distance < step * (1 - 1e-6))
        if between.any() and (edge := _edge(sample, side, between)).is_short(_CLEARLY_FEWER):
            return _partial_cell_warning(name, side, edge, step)
    return None


def _open_end_warning(name: str, side: str, edge: Edge) -> str:
    closed = next(key for key, ends in CLOSED.items() if ends == (side != "left", side == "left"))
    return (
        f"The windows hold their {side} bound {name!r}, but {edge.observed:,.0f} events fall on "
        f"it, where about {edge.expected:,.0f} are expected. If no event could be seen there, as "
        f"in R's (entry, exit], the fit is biased: pass closed={closed!r} to Surv. If one could, "
        "pass closed='both'."
    )


def _partial_cell_warning(name: str, side: str, edge: Edge, step: float) -> str:
    scaled = name if step == 1 else f"({name}) / {step:.6g}"
    unscale = "" if step == 1 else f"{step:.6g} * "
    if side == "left":
        rule = f"left={unscale}(np.ceil({scaled}) + 1)"
    else:
        rule = f"right={unscale}(np.floor({scaled}) - 1)"
    return (
        f"The times come in steps of {step:.6g}, and the bound {name!r} lies between them. The "
        f"windows seem to cover their step on the {side} only in part: it holds "
        f"{edge.observed:,.0f} events where about {edge.expected:,.0f} are expected, which biases "
        f"the fit. Keep to whole steps: with the bound as a number, write {rule}, and leave out "
        "the rows whose time is outside it."
    )
