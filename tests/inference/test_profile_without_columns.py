import numpy as np

import truncreg as tr


def test_a_jackknife_without_coefficients_has_an_empty_profile():
    data = {"time": np.arange(1.0, 61), "site": np.arange(60) % 20}
    model = tr.CoxPH.from_formula("Surv(time) ~ cluster(site)", data)
    assert model.fit(cov_type="jackknife").conf_int(method="profile").shape == (0, 2)
