"""Logs of probabilities, each with two derivatives in a family's two parameters.

A *jet* is an array whose first axis holds (v, v_m, v_s, v_mm, v_ms, v_ss). For a sum of
probabilities with shares p_j, the log has gradient g = sum p_j g_j and Hessian
sum p_j {H_j + (g_j - g)(g_j - g)'}. A difference is the same, with one share negative.
"""

import numpy as np

Jet = np.ndarray


def jet(*parts: np.ndarray | float) -> Jet:
    """Stack six parts, of which the first has the full shape."""
    out = np.empty((6, *np.shape(parts[0])))
    for k, part in enumerate(parts):
        out[k] = part
    return out


def log_difference(larger: Jet, smaller: Jet) -> Jet:
    """Return the jet of exp(larger) - exp(smaller)."""
    gap = larger - smaller
    odds = 1 / np.expm1(gap[0])  # the smaller probability over the difference
    out = larger + odds * gap
    out[0] = larger[0] + np.log(-np.expm1(-gap[0]))
    first = odds * gap[1:3]
    second = (1 + odds) * gap[1:3]
    out[3:5] -= first[0] * second
    out[5] -= first[1] * second[1]
    return out


def log_sum(nodes: Jet, weights: np.ndarray) -> Jet:
    """Return the jet of a weighted sum of exp(nodes), whose shape is (6, weights, n)."""
    top = nodes[0].max(axis=0)
    shares = np.exp(nodes[0] - top) * weights[:, None]
    total = shares.sum(axis=0)
    shares /= total
    out = np.einsum("kjn,jn->kn", nodes, shares)
    out[0] = top + np.log(total)
    centred = nodes[1:3] - out[1:3, None]
    weighted = centred * shares
    out[3:5] += np.einsum("jn,kjn->kn", weighted[0], centred)
    out[5] += np.einsum("jn,jn->n", weighted[1], centred[1])
    return out
