"""Whether many events lie before the first entry."""

import numpy as np

from truncreg.checks.base import Fitted
from truncreg.errors import Caution


def left_edge_warning(fitted: Fitted) -> Caution | None:
    """Speak for a fit that is its curves. Coefficients are not biased, so there the curves do."""
    edge = fitted.record.left_edge
    if edge is None:
        return None
    return edge.hidden_events_warning(np.arange(len(edge.entry)))
