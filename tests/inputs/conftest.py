import numpy as np
import pandas as pd
import pytest

import truncreg as tr


@pytest.fixture
def data():
    """Left-truncated, censored rows. The index labels start at 100, so they are not positions."""
    rng, n = np.random.default_rng(7), 120
    x, left = rng.normal(size=n), rng.uniform(0, 1, n)
    columns = {
        "time": left + rng.exponential(np.exp(-0.5 * x)),
        "left": left,
        "status": (rng.random(n) < 0.8).astype(int),
        "x": x,
        "age": rng.integers(20, 80, n),
        "g": rng.choice(["a", "b", "c"], n),
        "k": rng.integers(1, 4, n),
        "w": rng.integers(1, 4, n),
        "family": np.arange(n) // 3,
    }
    return pd.DataFrame(columns, index=np.arange(n) + 100)


@pytest.fixture
def fit():
    """Fit CoxPH. A formula with no tilde is the right side for the columns of ``data``."""

    def fit(formula, data, **options):
        if "~" not in formula:
            formula = f"Surv(time, left, event=status) ~ {formula}"
        return tr.CoxPH.from_formula(formula, data, **options).fit()

    return fit


@pytest.fixture
def same():
    """Assert that two results have the same coefficients and standard errors."""

    def same(a, b):
        assert a.nobs == b.nobs
        np.testing.assert_allclose(a.params, b.params, rtol=1e-7)
        np.testing.assert_allclose(a.bse, b.bse, rtol=1e-7)

    return same
