import pandas as pd
import pytest

import truncreg as tr

# The share not seen, at 0%, 15%, 30% and 50% censoring.
TRUNCATED = {
    ("independent", 0.2): [0.3, 0.35, 0.42, 0.51],
    ("independent", 0.35): [0.3, 0.38, 0.47, 0.6],
    ("covariate", 0.2): [0.47, 0.76],
    ("covariate", 0.35): [0.42, 0.73],
    ("copula", 0.2): [0.4, 0.6],
    ("copula", 0.35): [0.4, 0.6],
}
CELLS = [
    (*key, *cell)
    for key, shares in TRUNCATED.items()
    for cell in zip([0, 0.15, 0.3, 0.5], shares, strict=False)
]


@pytest.mark.parametrize(("design", "tau", "censoring", "truncated"), CELLS)
def test_meets_its_targets(design, tau, censoring, truncated):
    data = tr.simulate.qian(30_000, design=design, tau=tau, censoring=censoring, rng=1)
    result = tr.kendall_test(data.attrs["formula"].split("~")[0], data)
    assert result.tau[0] == pytest.approx(tau, abs=0.02)
    assert 1 - result.n_events / result.nobs == pytest.approx(censoring, abs=0.015)
    assert data.attrs["truncated"] == pytest.approx(truncated, abs=0.015)
    assert ("event" in data, "a" in data.attrs) == (censoring > 0, design != "copula")


@pytest.mark.parametrize("design", ["independent", "covariate"])
def test_true_a_recovers_the_coefficient(design):
    data = tr.simulate.qian(20_000, design=design, rng=2)
    data["latent"] = (data.left + data.attrs["a"] * data.time) / (1 + data.attrs["a"])
    naive, latent = (
        tr.CoxPH.from_formula(f"Surv(time, left={entry}) ~ z", data).fit()
        for entry in ("left", "latent")
    )
    assert abs(latent.params["z"] - 1) < 3 * latent.bse["z"]
    assert naive.params["z"] < 0.9


def test_is_seeded_and_names_its_cells():
    pd.testing.assert_frame_equal(tr.simulate.qian(50, rng=3), tr.simulate.qian(50, rng=3))
    with pytest.raises(ValueError, match=r"must be one of \(0.2, 0.0\)"):
        tr.simulate.qian(design="copula", censoring=0.5)
