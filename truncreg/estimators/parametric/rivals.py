"""The other families on the same rows, fitted only as far as it takes to rank them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from truncreg.estimators.newton import Control
from truncreg.estimators.parametric.families import FAMILIES
from truncreg.estimators.parametric.fit import MaximumLikelihood
from truncreg.estimators.parametric.search import Search
from truncreg.estimators.sample import Sample

_ROUGH = Control(maxiter=15, tol=0.3)  # ends within about 0.05 of the highest log-likelihood


class Rival(NamedTuple):
    """A family by its class and name, with the parameters that it has reached so far."""

    form: str
    name: str
    method: MaximumLikelihood
    params: np.ndarray | None = None
    aic: float = np.inf

    def climbed(self, sample: Sample) -> "Rival":
        """Go on to near the maximum for some rows."""
        method = self.method
        start = self.params
        if start is None:
            start = method.first_guess(sample, widening=1.0)
        search = Search(method.likelihood(sample), method.spread.typical)
        point, _ = search.climb(start, _ROUGH)
        return self._replace(params=point.natural, aic=2 * len(start) - 2 * point.loglik)


def rivals_of(own: Rival, sample: Sample) -> Iterator[Rival]:
    """Yield the other families that take the same terms, bar the exponential, which is nested."""
    method = own.method
    has_offset = bool(sample.offset.any())
    has_ancillary = len(sample.exog) > method.layout.main
    seen = {own.name}
    for form in sorted(FAMILIES, key=lambda form: form != own.form):
        if has_offset and form != own.form:  # it would mean something else there
            continue
        if has_ancillary and form != own.form:  # the two Weibulls then differ
            seen.discard("weibull")
        for name, family in FAMILIES[form].items():
            if name in seen or family.second is None:
                continue
            seen.add(name)
            unit = 1 / method.spread.sd if family.second_is_rate else 1.0
            layout = replace(method.layout, has_second=True, unit=unit)
            yield Rival(form, name, replace(method, family=family, layout=layout))
