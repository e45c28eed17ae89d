"""The naive survival curve, the corrected one and the truth, in a simulated registry of deaths.

The registry records ten years of deaths. New cases grow by 20% a year, so most patients fell ill
recently, and of those it sees only the ones who died soon.
"""

import numpy as np
from matplotlib import pyplot as plt
from scipy import stats

import truncreg as tr

truth = stats.weibull_min(2, scale=6)
data = tr.simulate.sample(
    1000,
    time=truth,
    left=stats.expon(loc=-10, scale=1 / np.log(1.2)),
    right=lambda rng, rows: rows.left + 10,
    rng=1,
)
naive = tr.NPMLE.from_formula("Surv(time) ~ 1", data).fit()
corrected = tr.NPMLE.from_formula("Surv(time, left, right) ~ 1", data).fit()
print(corrected.summary())

years = np.linspace(0, 12.5, 251)
curve = corrected.summary_frame(times=years)
figure, ax = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
ax.plot(years, truth.sf(years), "k--", label="Truth", zorder=3)
ax.plot(
    years, curve["survival"], color="#0072B2", lw=2, label="Corrected (NPMLE), with 95% intervals"
)
ax.fill_between(years, curve["lower"], curve["upper"], color="#0072B2", alpha=0.18, lw=0)
ax.plot(years, naive.sf(years), "-.", color="#D55E00", lw=2, label="Naive (Kaplan-Meier)")
ax.set(xlabel="Years from onset", ylabel="Survival", xlim=(0, 12.5), ylim=(0, 1.02))
ax.spines[["top", "right"]].set_visible(False)
ax.legend(frameon=False)
figure.savefig("truncation_bias.png", dpi=120)
print("The plot is in truncation_bias.png.")
