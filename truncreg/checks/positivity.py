"""Whether every event time could have fallen in some window."""

import numpy as np

from truncreg.checks.base import Fitted
from truncreg.errors import Caution
from truncreg.estimators.npmle.positivity import positivity_doubt
from truncreg.fitting.alternatives import models_that_take
from truncreg.inference.parallel import one_thread


def positivity_warning(fitted: Fitted, remedy: str) -> Caution | None:
    """Speak if events go on up to the edge of what the windows can see."""
    study = fitted.study
    with np.errstate(all="ignore"), one_thread():
        doubt = positivity_doubt(fitted.sample)
    if doubt is None:
        return None
    where = ""
    if doubt.stratum is not None and study.strata is not None:
        where = f" for {study.strata.levels[doubt.stratum]!r}"
    effect = "The fit assumes that nobody outlives them. If some do, its curves fall too fast"
    if study.design.names:
        effect += " and its hazard ratios are biased"
    effect += "."
    if doubt.one_window:
        effect += " All rows share one window, so it equals a fit that ignores truncation."
    if "ParametricPH" in models_that_take(study):
        remedy += (
            " To estimate past the windows, assume a family with ParametricPH or ParametricAFT."
        )
    return Caution(
        "positivity",
        f"There is doubt about positivity{where}: events go on up to the last right bounds, "
        f"near {doubt.edge:.4g}, with an estimated {doubt.share:.0%} of them after "
        f"{doubt.since:.4g}. {effect} {remedy}",
    )
