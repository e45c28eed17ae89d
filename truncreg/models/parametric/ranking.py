"""Every family on the same rows, in order of AIC."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from truncreg.errors import EstimationError, one_of, warn
from truncreg.estimators.parametric.families import FAMILIES
from truncreg.models.parametric.model import ParametricAFT, ParametricPH

_NAMES = list(dict.fromkeys(name for families in FAMILIES.values() for name in families))


def compare_families(
    formula: str, data: Any, *, families: Sequence[str] | None = None, **options: Any
) -> pd.DataFrame:
    """Fit the parametric families to the same rows, and rank them by AIC.

    AIC judges only the times inside the windows. Families that fit equally well there can differ
    widely in what they put outside, so read ``share_outside`` too.

    Parameters
    ----------
    formula : str
    data : DataFrame or mapping
    families : sequence of str, optional
        By default all of them, less the exponential if there is an ``ancillary``.
    **options
        As in :meth:`ParametricPH.from_formula`, such as ``rounding`` or ``freq_weights``.

    Returns
    -------
    DataFrame
        A row for each ``model`` and ``family``, with ``df``, ``llf``, ``aic``, ``delta_aic``,
        ``share_outside``, ``converged``, and the fit's ``warning``. A fit that did not converge
        comes last, with no numbers. The Weibull is in both classes, which differ only under
        ``ancillary`` or an offset.

    Examples
    --------
    >>> import truncreg as tr
    >>> data = tr.simulate.rennert_xie(rng=1)
    >>> tr.compare_families("Surv(time, left, right) ~ z1 + z2", data).family[0]
    'weibull'
    """
    if "family" in options:
        raise TypeError("compare_families() fits several families. Name them in families=.")
    if families is None:
        families = [n for n in _NAMES if n != "exponential" or options.get("ancillary") is None]
    wanted = [one_of("families", name, _NAMES) for name in np.ravel(families).tolist()]
    if not wanted:
        raise ValueError("families must name at least one family.")
    rows, said = [], []
    for model in (ParametricPH, ParametricAFT):
        for family in [name for name in FAMILIES[model._kind] if name in wanted]:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                result = model.from_formula(formula, data, family=family, **options).fit()
            if not hasattr(result, "llf"):
                raise EstimationError(
                    "Sampling weights leave no likelihood, and so no AIC. Use plot_fit() on each fit."
                )
            said.append([str(w.message) for w in caught])
            numbers = (
                [result.llf, result.aic, result.share_outside] if result.converged else [np.nan] * 3
            )
            rows.append([model.__name__, family, result.df_model, *numbers, result.converged])
    columns = ["model", "family", "df", "llf", "aic", "share_outside", "converged"]
    table = pd.DataFrame(rows, columns=columns)
    table.insert(5, "delta_aic", table["aic"] - table["aic"].min())
    # What every fit says is about the data, and is said once.
    common = [message for message in dict.fromkeys(said[0]) if all(message in own for own in said)]
    table["warning"] = [" ".join(m for m in own if m not in common) for own in said]
    if len(troubled := table["family"][table["warning"] != ""].unique()):
        common.append(f"Some fits gave warnings: {', '.join(troubled)}. See the column 'warning'.")
    if result._record.counts.clusters is not None:
        common.append("AIC takes a cluster's rows as independent, and may overstate differences.")
    for message in common:
        warn(message)
    # Rounding keeps the two Weibulls, which tie, in a fixed order.
    return table.sort_values("aic", key=lambda aic: aic.round(6), kind="stable", ignore_index=True)
