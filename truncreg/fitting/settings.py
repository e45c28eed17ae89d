"""How a model is solved, and how its uncertainty is measured."""

from dataclasses import dataclass

import numpy as np

from truncreg.errors import Caution, between, listed, one_of, whole_number
from truncreg.inference.bootstrap import Resampling, Seed
from truncreg.inference.parallel import entropy_of
from truncreg.saving.state import Stored


def _seed_of(rng: Seed) -> list[int]:
    """Draw a fit's seed, unless ``rng`` is one that an earlier fit drew and reported.

    That is a list of four 32-bit words, which unlike a caller's own numbers are nearly all large.
    """
    if isinstance(rng, list) and len(rng) == 4:
        words = sorted(word for word in rng if isinstance(word, int) and 0 <= word < 2**32)
        if len(words) == 4 and words[1] >= 2**16:
            return list(rng)
    return entropy_of(rng)


@dataclass(frozen=True)
class Settings(Stored):
    """The arguments of ``fit``, checked. The last three are for a bootstrap."""

    cov_type: str
    maxiter: int
    tol: float
    n_boot: int | None = None
    rng: list[int] | None = None
    n_jobs: int | None = None

    @classmethod
    def checked(
        cls,
        cov_type: str | None,
        offered: tuple[str, ...],
        clustered: bool,
        resampling: Resampling,
        maxiter: int,
        tol: float,
    ) -> "Settings":
        """Check them. The first covariance that a model offers is its default."""
        if cov_type is None:
            cov_type = "sandwich" if clustered and offered[0] == "nonrobust" else offered[0]
        one_of("cov_type", cov_type, [*dict.fromkeys([*offered, "bootstrap", "none"])])
        maxiter = whole_number("maxiter", maxiter, 0)
        tol = between("tol", tol, 0, np.inf)
        if cov_type == "bootstrap":
            n_boot = whole_number("n_boot", resampling.n_boot, 2)
            return cls(cov_type, maxiter, tol, n_boot, _seed_of(resampling.rng), resampling.n_jobs)
        defaults = Resampling(n_jobs=resampling.n_jobs)._asdict()  # that also limits one fit
        if unused := [k for k, value in resampling._asdict().items() if value != defaults[k]]:
            text = f"{listed(unused)} has no effect unless cov_type='bootstrap'."
            Caution("unused-option", text).warn()
        if clustered and cov_type == "nonrobust":
            text = "cov_type='nonrobust' treats the rows of a cluster as independent."
            Caution("ignored-clusters", text).warn()
        return cls(cov_type, maxiter, tol)

    def resampling(
        self,
        n_boot: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Resampling:
        """Fill in what is not given from the fit's own bootstrap."""
        count = whole_number("n_boot", (self.n_boot or 500) if n_boot is None else n_boot, 2)
        seed = self.rng if rng is None and self.rng is not None else _seed_of(rng)
        return Resampling(count, seed, n_jobs, progress)
