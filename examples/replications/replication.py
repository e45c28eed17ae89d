"""What the replication scripts share: options, studies, and tables set against print."""

import argparse
import zlib
from dataclasses import dataclass
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

import truncreg as tr

SEED = 2026
PAGES = Path(__file__).resolve().parents[2] / "docs" / "replications"
LEGEND = (
    "A cell reads `ours / published (difference)`. The difference is in Monte Carlo standard "
    "errors, which combine our error, the paper's and its rounding. It is bold beyond three."
)


@dataclass(frozen=True)
class Figure:
    """A number of ours, with its Monte Carlo error from ``count`` samples."""

    value: float
    error: float = 0.0
    count: int = 1
    is_share: bool = False

    def distance(self, printed, their_count, scale=1):
        """Return ours less the printed figure, a string in units of 1/scale, in standard errors."""
        theirs, unit = float(printed) / scale, 10.0 ** -len(printed.partition(".")[2]) / scale
        variance = self.error**2 * self.count
        if self.is_share:  # pooled, since a share of 0 or 1 has no spread of its own
            pooled = np.average([self.value, theirs], weights=[self.count, their_count])
            variance = pooled * (1 - pooled)
        error = np.sqrt(variance * (1 / self.count + 1 / their_count) + unit**2 / 12)
        return (self.value - theirs) / error


def mean(values, is_share=False):
    values = np.asarray(values, float)
    return Figure(values.mean(), values.std(ddof=1) / len(values) ** 0.5, len(values), is_share)


def from_resamples(statistic, draws):
    """Return a statistic of bootstrap draws, with its error from resampling those draws."""
    again = np.random.default_rng(SEED).choice(np.asarray(draws), (200, len(draws)))
    return Figure(statistic(draws), np.std([statistic(row) for row in again]), len(draws))


def fit(model, data, formula=None, *, n_boot=0, cov_type=None, method="", **options):
    """Fit a model class to a sample, with a seeded bootstrap if there are resamples."""
    settings = {"cov_type": cov_type} | ({"method": method} if method else {})
    if n_boot:
        seed = data.attrs.get("seed", SEED)
        settings |= {"cov_type": "bootstrap", "n_boot": n_boot, "rng": seed, "progress": False}
    return model.from_formula(formula or data.attrs["formula"], data, **options).fit(**settings)


def frame(result, **intervals):
    """Return a fit's table, with a further row of limits for each ``suffix=method`` given."""
    if not result.converged:
        raise tr.EstimationError("The fit did not converge.")
    table = result.summary_frame()
    for suffix, method in intervals.items():
        limits = result.conf_int(method=method)
        table[f"{suffix}_lower"], table[f"{suffix}_upper"] = limits[0], limits[1]
    return table


class Study:
    """`tr.simulate.study`, keeping each fit's table too: a ratio's error needs paired fits."""

    def __init__(self, label, design, estimators, n_samples):
        self.fits = {name: {} for name in estimators}

        def recorded(name):
            def estimator(data):
                result = estimators[name](data)
                table = result if isinstance(result, pd.DataFrame) else frame(result)
                self.fits[name][data.attrs["seed"]] = table
                return table

            return estimator

        rng = [SEED, zlib.crc32(label.encode())]  # so that designs do not share their errors
        wrapped = {name: recorded(name) for name in estimators}
        self.table = tr.simulate.study(
            design, wrapped, n_samples, rng=rng, n_jobs=1, progress=False
        )
        self.n_samples = n_samples

    def figure(self, name, term, column):
        row = self.table.loc[name, term]
        return Figure(
            row[column], row[f"{column}_mcse"], len(self.fits[name]), column == "coverage"
        )

    def draws(self, name, term, column="coef"):
        return pd.Series({seed: fit.at[term, column] for seed, fit in self.fits[name].items()})

    def covered(self, name, term, suffix):
        """Return the coverage of an interval that `frame` added."""
        lower, upper = (self.draws(name, term, f"{suffix}_{end}") for end in ("lower", "upper"))
        truth = self.table.truth[name, term]
        return mean((lower <= truth) & (truth <= upper), is_share=True)

    def ratio(self, top, bottom, term, centred=False):
        """Return a ratio of mean squared errors, or of variances, where both fits succeeded."""
        pairs = pd.concat([self.draws(top, term), self.draws(bottom, term)], axis=1).dropna()
        centre = pairs.mean() if centred else self.table.truth[top, term]
        above, below = ((pairs - centre) ** 2).to_numpy().T
        ratio = above.mean() / below.mean()
        return mean(ratio + (above - ratio * below) / below.mean())


class Page:
    """A script's options, and the Markdown that it prints and saves."""

    def __init__(self, name, title, **arguments):
        parser = argparse.ArgumentParser(description=f"Replicate the tables of {title}.")
        size = parser.add_mutually_exclusive_group()
        size.add_argument("--tiny", action="store_true", help="a trial that writes no file")
        size.add_argument("--full", action="store_true", help="the paper's cells and sample counts")
        parser.add_argument("--jobs", type=int, default=-1, help="workers (default: one a core)")
        for argument, text in arguments.items():
            parser.add_argument(f"--{argument}", type=Path, help=text)
        self.options, self.name, self.parts = parser.parse_args(), name, []
        command = f"python examples/replications/{name}.py" + self.size(" --tiny", "", " --full")
        self.say(f"# {title}", f"Written by `{command}`, with seed {SEED}. {LEGEND}")

    def size(self, tiny, default, full):
        return tiny if self.options.tiny else full if self.options.full else default

    def say(self, *paragraphs):
        self.parts += paragraphs
        print(*paragraphs, sep="\n\n", end="\n\n", flush=True)

    def studies(self, label, designs, estimators, n_samples):
        """Run a study for each design in a dict, or for the first alone under --tiny."""
        keys = list(designs)[: self.size(1, None, None)]
        task = joblib.delayed(Study)
        tasks = (task(f"{label} {key}", designs[key], estimators, n_samples) for key in keys)
        done = joblib.Parallel(1 if self.options.tiny else self.options.jobs)(tasks)
        return dict(zip(keys, done, strict=True))

    def save(self):
        if not self.options.tiny:
            PAGES.mkdir(exist_ok=True)
            (PAGES / f"{self.name}.md").write_text("\n\n".join(self.parts) + "\n")


class Table:
    """Rows of our figures beside the published ones, which came from ``their_count`` samples."""

    def __init__(self, page, title, note, their_count=1000):
        self.page, self.their_count, self.rows, self.scores = page, their_count, {}, {}
        page.say(f"## {title}", note)

    def put(self, row, column, text):
        self.rows.setdefault(row, {})[column] = text

    def compare(self, row, column, figure, printed, group="", scale=1):
        distance = figure.distance(printed, self.their_count, scale)
        self.scores.setdefault(group, []).append(bool(abs(distance) <= 3))
        digits = min(len(printed.partition(".")[2]) + 1, 3)
        text = f"{figure.value * scale:.{digits}f} / {printed} ({distance:+.1f})"
        self.put(row, column, text if self.scores[group][-1] else f"**{text}**")

    def show(self, heads, studies=(), fits=()):
        """Print the table, its share of close cells, and how its studies or single fits fared."""
        columns = list(dict.fromkeys(column for row in self.rows.values() for column in row))
        lines = [[*heads, *columns], ["---"] * (len(heads) + len(columns))]
        lines += [[*key, *(row.get(c, "") for c in columns)] for key, row in self.rows.items()]
        self.page.say("\n".join(f"| {' | '.join(map(str, line))} |" for line in lines))
        if self.scores:
            close = [one for group in self.scores.values() for one in group]
            groups = ", ".join(f"{g} {sum(s)} of {len(s)}" for g, s in self.scores.items() if g)
            self.page.say(
                f"Within three standard errors: {sum(close)} of {len(close)} cells "
                f"({np.mean(close):.0%})" + (f"; {groups}." if groups else ".")
            )
        counts = {}
        for study in studies:
            for name, row in study.table.groupby("estimator", sort=False).first().iterrows():
                new = np.array([row.failures, study.n_samples, row.warned], int)
                counts[name] = counts.get(name, 0) + new
        failed = [f"{k} {a} of {n:,} ({w:,} warned)" for k, (a, n, w) in counts.items()]
        if fits:
            failed.append(f"{sum(not one.converged for one in fits)} of {len(fits)}")
            drawn = [one for one in fits if one.cov_type == "bootstrap"]
            kept = sum(len(resamples(one)) for one in drawn)
            failed.append(f"{kept:,} resamples succeeded in the {len(drawn)} bootstraps")
        self.page.say(f"Failed fits: {'; '.join(failed)}.")


def resamples(result):
    return pd.DataFrame(result.bootstrap_params, columns=result.params.index).dropna()


def published(text, keys):
    """Read lines of figures into lists of strings, by their first ``keys`` words."""
    lines = [line.split() for line in text.strip().splitlines()]
    return {tuple(words[:keys]): words[keys:] for words in lines}
