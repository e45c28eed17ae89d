"""A draw made into data and a fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import truncreg as tr
from tests.sweep.choices import Draw, Rate, Time, chosen

TIME_COLUMNS = ["time", "left", "right", "until", "width", "change", "switch"]
RESAMPLES = {"n_boot": 10, "rng": 1, "progress": False}
FEW_RESAMPLES = RESAMPLES | {"n_boot": 3}  # where no covariance is inverted


def population(draw, rng):
    size = 20 * draw.rows
    people = pd.DataFrame(
        {
            "x": rng.normal(size=size),
            "b": rng.integers(2, size=size),
            "g": rng.choice(["low", "mid", "top"], size),
            "s": rng.choice(["north", "south"], size),
            "o": rng.normal(0, 0.2, size),
            "family": rng.integers(draw.rows // 3, size=size),
            "count": rng.choice([0, 1, 2, 3], size, p=[0.05, 0.55, 0.25, 0.15]),
            "weight": rng.uniform(0.5, 2, size),
            "cause": rng.choice(["relapse", "death"], size),
            "left": rng.uniform(0, 3, size),
            "right": rng.uniform(3.5, 10, size),
            "change": 3.0,
            "switch": np.where(rng.random(size) < 0.6, rng.uniform(0, 5, size), np.nan),
        }
    )
    people["time"] = 4 * rng.weibull(2, size) * np.exp(-0.2 * people.x - 0.2 * people.b)
    people["end"] = people.left + rng.exponential(8, size)
    if draw.grid:
        rounded = ["time", "left", "right", "switch", "end"]
        people[rounded] = np.ceil(people[rounded] / draw.grid) * draw.grid
    if draw.bounds in ("right", "none"):
        people["left"] = -np.inf
    if draw.bounds in ("left", "none"):
        people["right"] = np.inf
    if draw.unbounded_rows:
        people.loc[::7, "left"] = -np.inf
        people.loc[::5, "right"] = np.inf
    return people


def observed(draw):
    """Return the rows that a study of this design would hold, labelled out of order."""
    rng = np.random.default_rng(draw.seed)
    people = population(draw, rng)
    seen = people.time.between(people.left, people.right, inclusive=draw.closed)
    data = people[seen].head(draw.rows).copy()
    data.index = 1000 + rng.permutation(draw.rows)
    data["event"] = 1
    if draw.censored:
        data["event"] = (data.time <= data.end).astype(int)
        data["time"] = np.minimum(data.time, data.end)
    data["cause"] = data.cause.where(data.event == 1)
    data["chance"] = 1 / (1 + data.time / 4)
    width = rng.integers(3, size=draw.rows)
    data["until"] = np.minimum(data.time + width, data.right).where(data.event == 1)
    data["width"] = np.resize([0, 0.5, 1, 1.5], draw.rows)
    if draw.blanks:
        data.loc[data.index[5::23], ["x", "b", "g"]] = np.nan
    if draw.crowd:  # written out, these are enough for equal rows to be merged
        data["count"] *= draw.crowd
    if draw.split:
        return split(data, 3.0)
    return data


def split(data, time):
    """Cut those who are at risk at some time into two (start, stop] rows."""
    data = data.assign(family=data.index)
    crosses = (data.left < time) & (time < data.time)
    before = data[crosses].assign(time=time, event=0, cause=None)
    after = data.assign(left=data.left.mask(crosses, time))
    return pd.concat([before.set_axis(before.index + 1000), after])


@dataclass(frozen=True)
class Case:
    """A draw with its rows. Their times and their ``x`` are the drawn ones times these factors."""

    draw: Draw
    data: pd.DataFrame
    time_factor: float = 1.0
    x_factor: float = 1.0

    @property
    def new(self):
        """Rows to predict for."""
        rows = {"x": [-0.5, 1.0], "b": [0, 1], "g": ["mid", "low"], "s": ["south", "north"]}
        rows |= {"o": [0.0, 0.1], "change": 3.0, "switch": [2.0, np.nan]}
        return in_units(pd.DataFrame(rows, ["one", "two"]), self.time_factor, self.x_factor)

    @property
    def times(self):
        """Times to predict at: on the grid and off it, and past the data."""
        return np.array([0.1, 2, 3, 4.6, 30]) * self.time_factor

    def time(self, value):
        return value * self.time_factor

    def formula(self, **terms):
        response = f"time, left=left, right=right, event=event, closed={self.draw.closed!r}"
        if self.draw.until:
            response += ", until=until"
        if self.draw.origin_window:
            response += ", origin_window=width"
        if self.draw.causes:
            response += ", cause=cause"
        terms = chosen(self.draw, "formula") | terms
        right_side = " + ".join(filter(None, terms.values())).format(change=self.time(3))
        return f"Surv({response}) ~ {right_side}"

    def model(self, **terms):
        options = chosen(self.draw, "model")
        for name, value in options.items():
            if isinstance(value, Time):
                options[name] = self.time(value)
            if isinstance(value, Rate):
                options[name] = value / self.time_factor
        return getattr(tr, self.draw.model).from_formula(
            self.formula(**terms), self.data, **options
        )

    def fit(self, **terms):
        options = chosen(self.draw, "fit")
        if self.is_bootstrapped:
            options |= RESAMPLES
        return self.model(**terms).fit(**options)

    @property
    def is_bootstrapped(self):
        if self.draw.cov_type is None:
            return self.draw.model == "TransformationCox"
        return self.draw.cov_type == "bootstrap"


def in_units(frame, time_factor, x_factor):
    times = {name: frame[name] * time_factor for name in TIME_COLUMNS if name in frame}
    return frame.assign(x=frame.x * x_factor, **times)
