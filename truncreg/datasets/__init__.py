"""Real data sets that ship with the package."""

from importlib.resources import files

import pandas as pd

__all__ = ["load_aids", "load_channing"]


def _load(name: str) -> pd.DataFrame:
    with files(__name__).joinpath(name).open("rb") as stream:
        return pd.read_csv(stream)


def load_aids() -> pd.DataFrame:
    """Load 295 incubation times of transfusion-related AIDS, which are doubly truncated.

    A case was recorded only if it was diagnosed between January 1982 and June 1986. Long
    incubations could not be seen at all, so the positivity assumption is doubtful.

    Returns
    -------
    DataFrame
        ``time``
            Months from transfusion to AIDS. One time of 0 is set to 0.5.
        ``left``
            ``right`` less 54 months, since cases before 1982 went unrecognised.
        ``right``
            Months from infection to the end of June 1986.
        ``age``
            Age in years.

    Notes
    -----
    Collected by the US Centers for Disease Control and published by Kalbfleisch and Lawless
    (1989), *Journal of the American Statistical Association* 84, 360-372. The values are those
    of the R package gss.
    """
    return _load("aids.csv")


def load_channing() -> pd.DataFrame:
    """Load 461 residents of the Channing House retirement centre: left truncated and censored.

    Returns
    -------
    DataFrame
        ``time``
            Age in months at death or censoring.
        ``left``
            Age in months at entry.
        ``event``
            1 for a death, 0 for censoring.
        ``sex``
            "Female" or "Male".

    Notes
    -----
    From Hyde (1977), *Biometrika* 64, 225-230. The values are those of the R package boot,
    less one row whose entry is after its exit.
    """
    return _load("channing.csv")
