from dataclasses import replace

import pytest

import truncreg as tr
from truncreg.diagnostics.advice import recommend
from truncreg.diagnostics.trials import Trials


@pytest.mark.filterwarnings("ignore::truncreg.TruncationWarning")
@pytest.mark.parametrize("terms", ["1", "z1"])
@pytest.mark.parametrize("bounds", ["left", "right=right", "left, right"])
def test_the_reason_speaks_of_any_test_of_the_time_that_rejects(bounds, terms):
    found = tr.diagnose(f"Surv(time, {bounds}) ~ {terms}", tr.simulate.rennert_xie(rng=1))
    trials = Trials(found._study, coarse=False)
    quiet, loud = (replace(found.kendall, statistic=value) for value in (0.0, 50.0))
    for kendall, cox in [(loud, quiet), (loud, None), (quiet, loud), (None, loud), (loud, loud)]:
        reason = recommend(replace(found, kendall=kendall, residual_dependence=cox), trials).reason
        assert "predicts the time" in reason or "Kendall test rejects" in reason
        assert "No test finds" not in reason
        assert "Nothing shows that entry predicts time (" not in reason
