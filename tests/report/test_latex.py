import shutil
import subprocess

import pytest

import truncreg as tr
from tests.samples import truncated
from truncreg.report.latex import escaped


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-0.5 (-1.2, 0.1)", "$-$0.5 ($-$1.2, 0.1)"),
        ("8.61e-06", r"8.61${\times}10^{-6}$"),
        ("1990-1995, follow-up", "1990-1995, follow-up"),
        ("y ~ age <= 4", r"y $\sim$ age $\leq$ 4"),
        ("Efron's 'a'", r"Efron's \textquotesingle{}a\textquotesingle{}"),
        ("TGF-\N{GREEK SMALL LETTER BETA}", r"TGF-$\beta$"),
    ],
)
def test_signs_and_numbers(text, expected):
    assert escaped(text) == expected


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs TeX")
@pytest.mark.parametrize("packages", ["booktabs", "booktabs,graphicx"])
def test_pages_compile_and_fit(packages, tmp_path):
    data = truncated(1, 120).assign(site=["[a]", "b_5% & #$", '*"{c}^\\'] * 40)
    formula = "Surv(time, left, right) ~ C(site, Treatment('[a]')) * x + I(o <= 0)"
    result = tr.CoxEM.from_formula(formula, data).fit()
    labels = {"o": "\N{GREEK CAPITAL LETTER LAMDA} \N{GREATER-THAN OR EQUAL TO} 1"}
    pages = [result.summary(), tr.compare(dict.fromkeys("ABCD", result), labels=labels)]
    head = rf"\documentclass{{article}}\usepackage{{{packages}}}\begin{{document}}"
    source = "\n".join([head, *(page.as_latex() for page in pages), r"\end{document}"])
    (tmp_path / "pages.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "pages.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout
    assert "Overfull" not in run.stdout
