"""The model's own time, which runs backward under right truncation, and its segments."""

import copy
from typing import NamedTuple

import numpy as np

from truncreg.errors import DataError, listed
from truncreg.estimators.cox.entry_terms import weighted_quantiles
from truncreg.estimators.sample import Sample
from truncreg.estimators.transformation.latent_entry import segment_of
from truncreg.inputs.surv import Surv

_MIRRORED = {"both": "both", "left": "right", "right": "left", "neither": "neither"}
_FEWEST_EVENTS = 10


class Clock(NamedTuple):
    """It runs backward from ``mirror``, or forward if that is None."""

    mirror: float | None

    @classmethod
    def of(cls, response: Surv, transform: str) -> "Clock":
        """Choose the clock under which a response is left truncated."""
        if response.truncation != "right":
            return cls(None)
        if transform != "log":
            return cls(0.0)
        last_bound = response.right.max(where=response.right < np.inf, initial=-np.inf)
        return cls(float(max(last_bound, response.time.max())))

    def turned(self, times: np.ndarray) -> np.ndarray:
        """Convert between the caller's time and the model's, either way."""
        if self.mirror is None:
            return times
        return self.mirror - times

    def response(self, response: Surv) -> Surv:
        """Put a response in the model's time."""
        if self.mirror is None:
            return response
        turned = copy.copy(response)
        turned.time, turned.left = self.turned(response.time), self.turned(response.right)
        turned.right = np.full(len(response), np.inf)
        turned.closed = _MIRRORED[response.closed]
        return turned

    def breakpoints(self, sample: Sample, segments: int | list[float]) -> np.ndarray:
        """Return the ends of the segments in the model's time, which resamples share."""
        events = sample.weights * sample.event
        if isinstance(segments, int):
            points = weighted_quantiles(sample.time, events, segments)
        else:
            points = np.sort(self.turned(np.array(segments, float)))
        fewest = np.bincount(segment_of(sample, points), events, len(points) + 1).min()
        if len(points) and fewest < _FEWEST_EVENTS:
            raise DataError(
                f"The breakpoints {listed(self.turned(points))} leave a segment with only "
                f"{fewest:.0f} events. Use fewer segments: each needs {_FEWEST_EVENTS}."
            )
        return points
