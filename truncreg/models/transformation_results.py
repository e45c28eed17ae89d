"""The transformation parameter, and the checks of a fitted transformation model."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from truncreg.errors import DataError, EstimationError, between, one_of, warn, whole_number
from truncreg.estimators.newton import Control
from truncreg.estimators.search import HIGHEST, LOWEST
from truncreg.estimators.transformation import latent_entry, segment_of
from truncreg.estimators.truncated_regression import SlopeChanges, on_scale
from truncreg.graphics.checks import plot_criterion, plot_scatter
from truncreg.graphics.curves import Curve
from truncreg.inference.bootstrap import (
    Resampling,
    Scheme,
    at_most,
    bootstrap,
    coefficients,
    interval,
)
from truncreg.inference.curves import critical_value
from truncreg.inference.parallel import entropy_of
from truncreg.models.base import Cautions
from truncreg.models.cox import CoxResults
from truncreg.models.dependence import DependenceTest, dependence_test
from truncreg.models.hypothesis import ChiSquaredTest
from truncreg.models.saving import public
from truncreg.models.summary import number
from truncreg.models.transformation import TransformationCox
from truncreg.models.wald import quadratic_form

_CRITERIA = {
    "kendall": "Conditional Kendall tau",
    "cox1": "Coefficient of the standardised latent entry",
    "cox2": "Length of the standardised terms' coefficients",
}


def _distance(a: float, b: float) -> float:
    return abs(a - b)


def _entry_effects(terms: str, count: int, fit: Any) -> np.ndarray:
    try:
        effects = dependence_test(
            fit.cox, {"entry": fit.latent}, terms, None, False
        ).params.to_numpy()
    except DataError as error:
        raise EstimationError(str(error)) from None
    if len(effects) != count:
        raise EstimationError("Ties leave this resample with other tertiles.")
    return effects


def _changes_in_a(fit: Any) -> np.ndarray:
    return np.diff(np.log1p(fit.a))


@public
class TransformationCoxResults(CoxResults):
    """The fit of a :class:`TransformationCox` model. It has no likelihood, and so no ``llf``."""

    _model_class = TransformationCox
    _title = "Cox regression under dependent truncation (TransformationCox)"

    @property
    def _segments(self) -> list[str]:
        """Label each a by its stretch of the caller's time, in the model's own order."""
        points = [f"{x:.4g}" for x in self._record["breakpoints"]]
        if not points:
            return ["a"]
        if self._record["baseline"]["reversed"]:
            return [
                f"a, time in [{b}, {a})"
                for a, b in zip(["inf", *points], [*points, "-inf"], strict=True)
            ]
        return [
            f"a, time in ({a}, {b}]"
            for a, b in zip(["-inf", *points], [*points, "inf"], strict=True)
        ]

    @property
    def a(self) -> Any:
        """The transformation parameter: a float, or a Series by segment. 0 is independence."""
        a = self._record["a"]
        return float(a[0]) if len(a) == 1 else pd.Series(a, self._segments, copy=True)

    def a_conf_int(self, alpha: float = 0.05, method: str = "percentile") -> pd.DataFrame:
        """Return the bootstrap interval for ``a``.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"percentile", "wald", "basic"}
            All work on log(1 + a), so the limits stay above -1.

        Returns
        -------
        DataFrame
            A row for each segment, with the limits in columns 0 and 1.
        """
        estimate, z = np.log1p(self._record["a"]), critical_value(alpha)
        draws = np.log1p(self._replicates(method)["others"][:, -len(estimate) :])
        if one_of("method", method, ("percentile", "wald", "basic")) == "wald":
            limits = estimate + np.outer([-z, z], draws.std(axis=0, ddof=1))
        else:
            limits = interval(draws, estimate, between("alpha", alpha, 0, 1), method)
        return pd.DataFrame(np.expm1(limits).T, self._segments)

    @property
    def latent_left(self) -> pd.Series:
        """Each event's latent bound, on the caller's time scale. It is NaN for a censored row.

        Under right truncation it is a latent right bound.
        """
        fit, sample = self._fit, self._fit.sample
        a = fit.a[segment_of(sample, self.model._turned(self._record["breakpoints"]))]
        latent = latent_entry(sample.time, sample.left, a, self.model._options["transform"])
        values = np.where(sample.event, self.model._turned(latent), np.nan)
        return pd.Series(*self._by_row(values), name="latent_left")

    def residual_dependence_test(
        self,
        terms: str = "tertiles",
        *,
        n_boot: int | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> DependenceTest:
        """Test whether the latent entry still predicts the event, given the covariates.

        It is a Wald test, whose covariance comes from resamples that estimate ``a`` afresh. If
        ``a`` is fixed, or was chosen to make these very terms small, the sandwich is used. In
        the second case the test is conservative.

        Parameters
        ----------
        terms : {"tertiles", "linear"}
            Add indicators of the latent entry's first two tertiles, or the time itself.
        n_boot, rng, n_jobs, progress
            As in :meth:`get_prediction`. Giving ``n_boot`` always brings the bootstrap.

        Returns
        -------
        DependenceTest
            With ``statistic``, ``df``, ``pvalue``, and the terms' coefficients ``params``.
        """
        fit, model = self._converged_fit(), self.model
        test = dependence_test(
            fit.cox, {"entry": fit.latent}, terms, model._groups(fit.cox.sample), True
        )
        chose_a = model._options["estimator"] != "kendall" and model._basis == terms
        if n_boot is None and (chose_a or model._options["a"] is not None):
            return test
        run, statistic = (
            self._resampling(n_boot, rng, n_jobs, progress),
            partial(_entry_effects, terms, test.df),
        )
        covariance = model._resample(
            fit, self._record["settings"], run, Cautions(), statistic
        ).covariance()
        value, df = quadratic_form(test.params.to_numpy(), covariance)
        table = pd.DataFrame({"coef": test.params, "se": np.sqrt(covariance.diagonal())})
        return replace(test, statistic=value, df=df, table=table)

    def _compare_parts(
        self, name: str, parts: int, run: Resampling, most_rows: float = np.inf
    ) -> tuple[ChiSquaredTest, float]:
        """Test for "equal a" or "equal slopes" in parts of the events. Also count the failures."""
        model, sample = self.model, at_most(self._converged_fit().sample, most_rows)
        points, control = model._breakpoints(parts), Control(200, 1e-4)
        if name == "equal a":
            estimator: Any = replace(model._estimator({}), a=None, breakpoints=points)
            statistic: Any = _changes_in_a
        else:
            transform, top = model._options["transform"], sample.time.max()
            time = on_scale(sample.time[sample.event], transform, top)
            estimator = SlopeChanges(points, transform, top, time.mean(), time.std())
            statistic = coefficients
        with np.errstate(all="ignore"):
            fit = estimator.fit(sample, control)
        if not fit.trace.converged:
            raise EstimationError("Its fit did not converge.")
        scheme = Scheme(sample, model._groups(sample))
        drawn = bootstrap(estimator, fit, control, scheme, run, statistic)
        value, df = quadratic_form(statistic(fit), drawn.covariance())
        return ChiSquaredTest(name, "", value, df), drawn.failed

    def goodness_of_fit(
        self,
        *,
        n_boot: int = 200,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Test whether one transformation fits all times, and whether dependence is left.

        Step 1 cuts the events into two and three equal parts. For each cut it tests that the
        truncated regression of ``time - left`` on ``time`` has equal slopes, and that the parts
        have equal ``a``. Step 2 is :meth:`residual_dependence_test`.

        Parameters
        ----------
        n_boot, rng, n_jobs, progress
            As in :meth:`CoxPH.fit`, for each test of step 1.

        Returns
        -------
        DataFrame
            ``statistic``, ``df``, ``pvalue`` and ``failed_resamples``, by step and test. A test
            that cannot be computed is NaN, with a warning.
        """
        model = self.model
        self._converged_fit()
        run = Resampling(whole_number("n_boot", n_boot, 10), entropy_of(rng), n_jobs, progress)

        def second_step() -> tuple[ChiSquaredTest, float]:
            if model._options["estimator"] == "cox2" and model._basis == "tertiles":
                return self.residual_dependence_test(), np.nan
            return self.residual_dependence_test(**run._asdict()), np.nan

        tests: dict[tuple[int, str], Any] = {
            (1, f"{name}, {cut}"): partial(self._compare_parts, name, parts, run)
            for parts, cut in ((2, "1 breakpoint"), (3, "2 breakpoints"))
            for name in ("equal slopes", "equal a")
        }
        tests[2, "residual dependence"] = second_step
        rows: list[tuple[float, ...]] = []
        for (_, label), compute in tests.items():
            try:
                test, failed = compute()
                rows.append((test.statistic, test.df, test.pvalue, failed))
            except (DataError, EstimationError) as error:
                warn(f"The test of {label} could not be computed. {error}")
                rows.append((np.nan,) * 4)
        index = pd.MultiIndex.from_tuples(tests, names=["step", "test"])
        table = pd.DataFrame(rows, index, ["statistic", "df", "pvalue", "failed_resamples"])
        return table.astype({"df": "Int64", "failed_resamples": "Int64"})

    def plot_objective(self, ax: Any = None) -> Any:
        """Draw the dependence that is left at each ``a``, and mark the chosen value.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        estimator, sample, curves = self.model._estimator({}), self.model._sample, []
        chosen = np.log1p(self._record["a"])
        with np.errstate(all="ignore"):
            for part, label, u in zip(
                estimator.events(sample)[1], self._segments, chosen, strict=True
            ):
                criterion = part.criterion(np.zeros(len(sample.exog)))
                grid = np.append(np.linspace(max(u - 2, LOWEST), min(u + 2, HIGHEST), 80), u)
                values = {x: criterion(x) for x in sorted(grid, key=partial(_distance, u))}
                curves.append(
                    Curve(label if len(chosen) > 1 else None, *np.array(sorted(values.items())).T)
                )
        return plot_criterion(curves, chosen, _CRITERIA[estimator.estimator], ax)

    def plot_dependence(self, ax: Any = None) -> Any:
        """Draw each event's distance from its bound against its time.

        Under one linear transformation the cloud follows a straight line, cut off at zero.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        sample, names = self.model._sample, self.model._study.response.names
        time, left = sample.time[sample.event], sample.left[sample.event]
        later, earlier = ("time", "left") if self.model._mirror is None else ("right", "time")
        labels = names["time"], f"{names[later]} \N{MINUS SIGN} {names[earlier]}"
        return plot_scatter(
            self.model._turned(time), time - left, *labels, self._record["breakpoints"], ax
        )

    def _own_facts(self) -> list[tuple[str, str]]:
        options = self.model._options
        return [
            ("Estimator", options["estimator"] if options["a"] is None else "fixed a"),
            ("Transform", options["transform"]),
            ("Weighting", options["weighting"]),
            *super()._own_facts(),
        ]

    def _own_tables(self, alpha: float, method: str) -> list[pd.DataFrame]:
        table = pd.DataFrame({"estimate": self._record["a"]}, self._segments)
        if self.model._options["a"] is not None:
            table.columns = ["fixed at"]
        elif self._record["bootstrap"] is not None:
            table[[f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]] = self.a_conf_int(alpha).to_numpy()
        return [table.map(number)]

    def _assumptions(self) -> str:
        hazards = "reverse-time hazards" if self._record["baseline"]["reversed"] else "hazards"
        given = "" if self.model._options["estimator"] == "kendall" else " given covariates"
        latent = f"a latent bound independent of time{given}"
        return f"proportional {hazards}; {latent}; wholly independent censoring"

    def _notes(self) -> list[str]:
        notes = super()._notes()
        if self._record["baseline"]["reversed"]:
            notes.insert(
                0,
                "Time is reversed: a positive coefficient, or a ratio over 1, means a LONGER time.",
            )
        if self.cov_type == "sandwich":
            notes.append("These standard errors hold a and the weights fixed, so they run small.")
        return notes
