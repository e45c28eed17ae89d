"""What a check is, and the loop that runs a model's list of them."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from truncreg.checks.one_cause import by_cause
from truncreg.errors import Caution
from truncreg.estimators.sample import Sample
from truncreg.fitting.analysis import Analysis
from truncreg.inputs.study import Study
from truncreg.results.record import Record


class Fitted(NamedTuple):
    """A finished fit, as a check sees it."""

    analysis: Analysis
    record: Record

    @property
    def study(self) -> Study:
        """The rows in the caller's order, with the caller's names."""
        return self.analysis.study

    @property
    def sample(self) -> Sample:
        """The sorted rows that were fitted."""
        return self.analysis.fit.sample

    @property
    def converged(self) -> bool:
        """Whether there is an estimate."""
        return self.analysis.fit.trace.converged


Check = Callable[[Fitted], Caution | None]


def run_checks(checks: Iterable[Check], fitted: Fitted) -> list[Caution]:
    """Run some checks in order, warn of what they find, and return it."""
    found = [check(fitted) for check in checks]
    cautions = by_cause([caution for caution in found if caution is not None])
    for caution in cautions:
        caution.warn()
    return cautions
