"""How often diagnose recommends TransformationCox when a plain Cox model holds."""

import numpy as np
import pandas as pd

import truncreg as tr
from tests.validation import SEED


def misled(side, effect, number):
    rng = np.random.default_rng([SEED, number])
    z = rng.normal(size=1500)
    time, bound = rng.exponential(np.exp(-z)), rng.exponential(np.exp(-effect * z))
    data = pd.DataFrame({"time": time, "bound": bound, "z": z})
    data = data[bound < time if side == "left" else time < bound].head(300)
    return tr.diagnose(f"Surv(time, {side}=bound) ~ z", data).recommended is tr.TransformationCox


def main(n_samples=1000):
    print(f"\n{n_samples:,} samples of 300 rows")
    for side in ("left", "right"):
        for effect in (0, 1):
            share = np.mean([misled(side, effect, k) for k in range(n_samples)])
            print(f"{side} bound, effect of z on it {effect}: {share:.3f}", flush=True)
