"""From the estimator's parameters, on centred and scaled covariates, to the reported ones."""

from dataclasses import dataclass

import numpy as np

from truncreg.estimators.parametric.likelihood import Layout
from truncreg.fitting.scaling import Coefficients, Scaling
from truncreg.inference.wald import propagate


@dataclass(frozen=True)
class WithIntercepts(Coefficients):
    """reported = matrix @ inner + shift. Each intercept takes up its covariates' centres."""

    matrix: np.ndarray
    inverse: np.ndarray
    shift: np.ndarray

    @classmethod
    def of(cls, names: list[str], scaling: Scaling, layout: Layout) -> "WithIntercepts":
        """Undo a standardisation."""
        size = len(names)
        split = layout.split
        intercepts = [0]
        if layout.has_second:
            intercepts.append(split)
        slopes = np.delete(np.arange(size), intercepts)
        scale = np.ones(size)
        centring = np.zeros((size, size))
        shift = np.zeros(size)
        scale[slopes] = scaling.scale
        scale[split:] /= layout.unit
        centring[np.where(slopes < split, 0, split), slopes] = scaling.centre[:, 0]
        shift[0] = -scaling.offset[0]
        matrix = (np.eye(size) - centring) / scale
        inverse = (np.eye(size) + centring) * scale[:, None]
        return cls(names, scale, matrix, inverse, shift)

    def reported(self, inner: np.ndarray) -> np.ndarray:
        return self.matrix @ inner + self.shift

    def inner(self, reported: np.ndarray) -> np.ndarray:
        return self.inverse @ (reported - self.shift)

    def covariance(self, inner: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        return propagate(self.matrix, covariance, self.matrix)
