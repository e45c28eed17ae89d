import truncreg as tr

SEED = 2026
COLUMNS = ["bias", "sd", "mean_se", "coverage", "failures", "warned"]


def report(title, design, estimators, n_samples=1000):
    table = tr.simulate.study(design, estimators, n_samples, rng=SEED, n_jobs=-1, progress=False)
    print(f"\n{title}, {n_samples:,} samples\n{table[COLUMNS].round(3).to_string()}", flush=True)
    return table
