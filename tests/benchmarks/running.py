"""Run each job in a process of its own, and print tables."""

import json
import os
import subprocess
import sys
import tempfile
import time

import numpy as np

CAP = 120  # seconds for all of one peer's sizes
DESIGNS = {"AdditiveHazards": "additive", "TransformationCox": "dependent"}
FIRST_FIT = """
import time
start = time.perf_counter()
import truncreg as tr
imported = time.perf_counter() - start
data = tr.simulate.rennert_xie(250, rng=0)
start = time.perf_counter()
tr.CoxEM.from_formula("Surv(time, left, right) ~ z1 + z2", data).fit()
print(imported, time.perf_counter() - start)
"""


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


def first_fit():
    """Return the seconds for the import, and for a first fit with nothing compiled."""

    def once():
        with tempfile.TemporaryDirectory() as empty:
            environment = os.environ | {"NUMBA_CACHE_DIR": empty}
            out = subprocess.check_output([sys.executable, "-c", FIRST_FIT], env=environment)
        return [float(word) for word in out.split()]

    return np.min([once() for _ in range(3)], axis=0)


def seconds(name, n, p=5, design=None):
    return value(run(name, [n], p, design), n)
