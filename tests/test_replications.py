"""Each replication script runs at a tiny size, and its comparisons are computed rightly."""

import importlib
import re
import runpy
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import truncreg as tr

SCRIPTS = Path(__file__).parent.parent / "examples" / "replications"
CELL = re.compile(r"(-?[\d.]+) / (-?[\d.]+) \(([+-][\d.]+)\)")


@pytest.fixture
def shared(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(str(SCRIPTS))
    module = importlib.import_module("replication")
    monkeypatch.setattr(module, "PAGES", tmp_path / "pages")
    return module


@pytest.fixture
def run(shared, monkeypatch, capsys):
    def sections(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, "--tiny", *arguments])
        runpy.run_path(str(SCRIPTS / f"{name}.py"), run_name="__main__")
        assert not shared.PAGES.exists()
        parts = capsys.readouterr().out.split("\n## ")[1:]
        return dict(part.split("\n", 1) for part in parts)

    return sections


def check(section, count):
    """The cells are all there, their signs are right, and the share counts them."""
    ours, theirs, distance = np.array(CELL.findall(section), float).T
    assert len(ours) == count
    assert np.all((ours - theirs) * distance >= 0)
    assert f"{count - section.count('**') // 2} of {count} cells" in section
    assert re.search(r"Failed fits: [^;]*\b0 of \d", section)
    return ours, theirs


def test_rennert_xie(run):
    sections = run("rennert_xie")
    check(sections["Table 1"], 34)
    assert list(sections)[1:] == ["Figure 2", "Figure 3", "Figure 4"]
    # Under left truncation alone the EM fit is the delayed-entry fit.
    row = re.search(r"\| -1 \| z1 \|.*", sections["Figure 4"])[0].split(" | ")
    assert (row[2], row[5]) == (row[4], "1.00")


def test_mandel(run):
    sections = run("mandel")
    ours, theirs = check(sections["Table 1"], 9)
    np.testing.assert_allclose(ours[2::3], theirs[2::3], rtol=0.1)  # mean SEs barely vary
    check(sections["Table 2"], 10)
    assert "Skipped" in sections["Table 4"]


def test_mandel_reads_a_folder(run, tmp_path):
    with pytest.raises(SystemExit, match=r"parkinson_early\.csv"):
        run("mandel", "--parkinson", str(tmp_path))
    rng, data = np.random.default_rng(1), tr.simulate.mandel_gamma(100, rng=1)
    data = data.assign(a10398g=rng.choice(["A", "G"], 100), pgc1a=rng.choice(["A", "AG", "G"], 100))
    for onset in ("early", "late"):
        data.to_csv(tmp_path / f"parkinson_{onset}.csv", index=False)
    ours, _ = check(run("mandel", "--parkinson", str(tmp_path))["Table 4"], 43)
    naive = tr.CoxPH.from_formula("Surv(time) ~ a10398g", data).fit()
    assert ours[3] == round(naive.params.iloc[0], 3)


def test_vakulenko_lagun(run):
    sections = run("vakulenko_lagun")
    check(sections["Web Table 1"], 22)
    check(sections["Web Appendix C"], 4)
    ours, _ = check(sections["Web Table 3"], 10)
    assert ours[[0, 1, 4, 6, 8]].tolist() == [2.381, 0.627, 1.199, 2.307, -0.748]


def test_huang_qin(run):
    sections = run("huang_qin")
    check(sections["Table 1"], 11)
    check(sections["Table 2"], 8)
    design = runpy.run_path(str(SCRIPTS / "huang_qin.py"))["design"]("IV", "25%")
    assert design(10_000, rng=1).event.mean() == pytest.approx(0.75, abs=0.015)


def test_qian(run):
    sections = run("qian")
    for number, count in enumerate([6, 3, 7, 3], 1):
        check(sections[f"Table {number}"], count)
    assert "published sign in 2 of 2" in sections["Table 2"]


def test_distance_combines_both_errors_and_rounding(shared):
    error = np.sqrt(0.02**2 + 0.01**2 + 0.01**2 / 12)
    figure = shared.Figure(0.15, 0.02, 250)
    assert figure.distance("0.10", 1000) == pytest.approx(0.05 / error)
    assert figure.distance("10", 1000, scale=100) == pytest.approx(0.05 / error)
    share = shared.Figure(1.0, 0.0, 100, is_share=True)
    assert share.distance("0.900000", 100) == pytest.approx(0.1 / np.sqrt(0.95 * 0.05 / 50))


def test_ratios_are_paired_and_failures_counted(shared):
    def estimate(data, factor):
        if factor == 2 and data.z[0] > 0.5:
            raise tr.EstimationError("No fit.")
        return pd.DataFrame({"coef": [1 + factor * data.z[1]]}, ["z"])

    fits = {"single": partial(estimate, factor=1), "double": partial(estimate, factor=2)}
    study = shared.Study("label", partial(tr.simulate.huang_qin, 2), fits, 20)
    ratio = study.ratio("double", "single", "z")
    assert (ratio.value, ratio.error) == pytest.approx((4, 0))
    assert 0 < study.table.failures["double", "z"] == 20 - ratio.count
