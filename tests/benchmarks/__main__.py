"""Print the tables of docs/performance.md.

`--huge` runs 10,000,000 rows once instead, and `--parametric` only the parametric targets.
"""

import json
import subprocess
import sys
import time

import numpy as np

SIZES = [10**3, 10**4, 10**5, 10**6]
CAP = 120  # seconds for all of one peer's sizes
DESIGNS = {"AdditiveHazards": "additive", "TransformationCox": "dependent"}
MODELS = ["CoxPH", "CoxEM", "CoxIPW", "NPMLE", "AdditiveHazards", "TransformationCox"]
COX_PEERS = ["survival 2.0", "R survival", "lifelines", "PHReg"]


def run(name, sizes, p=5, design=None, trace=False, cap=None):
    design = DESIGNS.get(name.split(",")[0], "") if design is None else design
    command = [
        sys.executable,
        "-m",
        "tests.benchmarks.worker",
        json.dumps([name, design, p, sizes, trace]),
    ]
    try:
        out = subprocess.run(command, stdout=subprocess.PIPE, timeout=cap).stdout
    except subprocess.TimeoutExpired as late:
        out = late.stdout or b""
    return dict(json.loads(line) for line in out.splitlines() if line.startswith(b"["))


def agree(name, peer, ours, tolerance):
    """A peer's time counts only where its coefficients and standard errors are ours."""
    for n in list(peer):
        gap = np.abs(np.subtract(peer[n]["answer"], ours[n]["answer"])).max()
        print(f"{name}, {n:,} rows: largest difference {gap:.1e}", file=sys.stderr)
        if not gap <= tolerance:
            print(f"{name} disagrees at {n:,} rows by {gap:.2g}, and is left out there.")
            del peer[n]
    return peer


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    print("", *("| " + " | ".join(line) + " |" for line in lines), sep="\n", flush=True)


def cell(results, n, key="seconds"):
    return f"{results[n][key]:.3g}" if n in results else ""


def value(results, n, key="seconds"):
    return results[n][key] if n in results else np.nan


def import_seconds(module):
    def once():
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", f"import {module}"], check=True)
        return time.perf_counter() - start

    return min(once() for _ in range(4))


def plot(timed):
    from matplotlib import pyplot

    from truncreg.report.plots import style

    ax = pyplot.subplots(figsize=(7.5, 4.6), layout="constrained")[1]
    for k, (name, results) in enumerate(timed.items()):
        own = name in MODELS
        look = {
            **style.marker(k),
            "linestyle": "-" if own else ":",
            "fillstyle": "full" if own else "none",
        }
        ax.loglog(list(results), [row["seconds"] for row in results.values()], label=name, **look)
    ax.set(xlabel="Rows", ylabel="Seconds")
    ax.figure.legend(loc="outside right upper", frameon=False)
    ax.figure.savefig("docs/performance.png", dpi=100)


def judge(targets):
    def verdict(got, sign, goal):
        return (
            "not run"
            if np.isnan(got)
            else "yes"
            if (got >= goal if sign == ">=" else got <= goal)
            else "**no**"
        )

    rows = [
        [
            text,
            f"{got:,.0f}" if got > 99 else f"{got:.2f}",
            f"{sign} {goal:,}",
            verdict(got, sign, goal),
        ]
        for text, got, sign, goal in targets
    ]
    table(["Measure", "Figure", "Target", "Met"], rows)


def parametric_targets():
    weibull = run("ParametricPH", [5000])
    peer = agree("WeibullPH", run("surpyval WeibullPH", [5000], cap=CAP), weibull, 1e-3)
    censored = run("ParametricAFT", [10**6], design="censored")
    survreg = run("survival 2.0 survreg", [10**6], design="censored", cap=CAP)
    survreg = agree("survreg", survreg, censored, 1e-4)
    delay, cox = (
        run(f"{m}, by sex", [6500], design="outbreak") for m in ("ParametricAFT", "CoxEM")
    )
    return [
        (
            "`ParametricPH` against surpyval's `WeibullPH`, 5,000 rows: times faster",
            value(peer, 5000) / value(weibull, 5000),
            ">=",
            10,
        ),
        (
            "`ParametricAFT` against survival 2.0's `survreg`, 1,000,000 rows: times faster",
            value(survreg, 10**6) / value(censored, 10**6),
            ">=",
            3,
        ),
        (
            "`ParametricAFT`, 1,000,000 rows: MB in the whole process",
            value(censored, 10**6, "process"),
            "<=",
            1000,
        ),
        (
            "Lognormal delays in whole days, by sex: time over `CoxEM`'s",
            value(delay, 6500) / value(cox, 6500),
            "<=",
            5,
        ),
    ]


def main():
    timed = {name: run(name, SIZES, trace=name != MODELS[-1]) for name in MODELS}
    for name in COX_PEERS:
        timed[name] = agree(name, run(name, SIZES, cap=CAP), timed["CoxPH"], 1e-4)
    rows = [
        [
            name,
            *(cell(r, n) for n in SIZES),
            f"{value(r, 10**6, 'process'):.0f}" if name != "R survival" and 10**6 in r else "",
        ]
        for name, r in timed.items()
    ]
    table(["Seconds at", *(f"{n:,}" for n in SIZES), "Peak MB at 1,000,000"], rows)
    plot({name: results for name, results in timed.items() if results})

    hard = {"heavy ties": 5, "narrow windows": 5, "1,000 strata": 5, "50 covariates": 50}
    rows = [
        [d, *(cell(run(name, [10**5], p, d), 10**5) for name in MODELS[:3])]
        for d, p in hard.items()
    ]
    table(["Seconds at 100,000 rows", *MODELS[:3]], rows)

    small = run("CoxEM", [250, 1000], p=2)
    slow = agree("surpyval", run("surpyval", [250, 1000], p=2, cap=CAP), small, 1e-2)
    million = {name: value(results, 10**6) for name, results in timed.items()}
    targets = [
        (
            "`CoxEM` against surpyval, 1,000 rows: times faster",
            value(slow, 1000) / value(small, 1000),
            ">=",
            5000,
        )
    ]
    targets += [
        (
            f"`CoxPH` against {peer}, 1,000,000 rows: times faster",
            million[peer] / million["CoxPH"],
            ">=",
            8,
        )
        for peer in COX_PEERS[:2]
    ]
    for name in ("CoxEM", "CoxIPW", "AdditiveHazards"):
        targets.append(
            (
                f"`{name}` against survival 2.0's plain Cox fit, 1,000,000 rows: times faster",
                million["survival 2.0"] / million[name],
                ">=",
                2,
            )
        )
        targets.append(
            (
                f"`{name}`, 1,000,000 rows: MB in the whole process",
                value(timed[name], 10**6, "process"),
                "<=",
                1000,
            )
        )
    for name in MODELS[:5]:
        for key, label, most in (("seconds", "time", 15), ("arrays", "memory of the fit", 12)):
            growth = value(timed[name], 10**6, key) / value(timed[name], 10**5, key)
            targets.append(
                (f"`{name}`, 100,000 to 1,000,000 rows: growth in {label}", growth, "<=", most)
            )
    growth = value(timed[MODELS[-1]], 10**5) / value(timed[MODELS[-1]], 10**4)
    targets.append(
        ("`TransformationCox`, 10,000 to 100,000 rows: growth in time", growth, "<=", 15)
    )
    for name in ("CoxEM", "CoxIPW"):
        share = value(run(f"{name}, 500 resamples", [250], p=2), 250) / value(slow, 250)
        targets.append(
            (f"500 resamples of `{name}`, 250 rows: share of one surpyval fit", share, "<=", 0.333)
        )
    seconds = value(run("TransformationCox, 500 resamples", [500], p=1), 500)
    targets.append(("`TransformationCox` with 500 resamples, 500 rows: seconds", seconds, "<=", 9))
    one, two = (run(f"CoxEM, 200 resamples{jobs}", [10**4]) for jobs in ("", ", 2 jobs"))
    speedup = value(one, 10**4) / value(agree("n_jobs=2", two, one, 0), 10**4)
    targets.append(("A bootstrap of 10,000 rows, `n_jobs=2`: times faster", speedup, ">=", 1.6))
    ratio = import_seconds("truncreg") / import_seconds("statsmodels.api")
    targets.append(("`import truncreg` over `import statsmodels.api`", ratio, "<=", 1.3))
    judge(targets + parametric_targets())
    print(
        f"\nWith two covariates surpyval takes {cell(slow, 250)} s at 250 rows and "
        f"{cell(slow, 1000)} s at 1,000, where `CoxEM` takes {cell(small, 1000)} s."
    )


def huge():
    table(["10,000,000 rows", "Seconds", "Peak GB"], [])
    for name in MODELS:
        results = run(name, [10**7])
        peak = value(results, 10**7, "process") / 1000
        print(f"| {name} | {cell(results, 10**7)} | {peak:.1f} |", flush=True)


if "--huge" in sys.argv:
    huge()
elif "--parametric" in sys.argv:
    judge(parametric_targets())
else:
    main()
