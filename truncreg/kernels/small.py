"""Dense algebra on a few coefficients, where a library call costs more than its arithmetic."""

import numpy as np

from truncreg.kernels.compiled import in_place


@in_place
def inverse_cholesky(matrix: np.ndarray, floor: np.ndarray, root: np.ndarray) -> bool:
    """Fill a zero ``root`` so that ``root @ root.T`` inverts the matrix, by Gram-Schmidt.

    Return False as soon as a pivot is not above its ``floor``.
    """
    size = len(matrix)
    for k in range(size):
        pivot = matrix[k, k]
        root[k, k] = 1.0
        for j in range(k):
            overlap = 0.0
            for i in range(j + 1):
                overlap += matrix[k, i] * root[i, j]
            pivot -= overlap * overlap
            for i in range(j + 1):
                root[i, k] -= overlap * root[i, j]
        if not floor[k] < pivot < np.inf:
            return False
        for i in range(k + 1):
            root[i, k] /= np.sqrt(pivot)
    return True
