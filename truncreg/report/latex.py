"""Text and tables as LaTeX that pdflatex compiles with the booktabs package alone."""

import re
import unicodedata

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_SIGNS = {
    "~": "sim",
    "\N{MULTIPLICATION SIGN}": "times",
    "\N{LESS-THAN OR EQUAL TO}": "leq",
    "\N{GREATER-THAN OR EQUAL TO}": "geq",
    "\N{NOT EQUAL TO}": "neq",
    "\N{ALMOST EQUAL TO}": "approx",
    "\N{INFINITY}": "infty",
}
_WORDS = {"\\": "backslash", "^": "asciicircum", "<": "less", ">": "greater", "|": "bar"}
_WORDS |= {"'": "quotesingle", "`": "asciigrave"}


def _letter(name: str) -> str:
    case = "CAPITAL" if name.istitle() else "SMALL"
    return unicodedata.lookup(f"GREEK {case} LETTER {name.upper().replace('LAMBDA', 'LAMDA')}")


_ESCAPES = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {"[": "{[}", "]": "{]}", "*": "{*}", "\N{MINUS SIGN}": "$-$", '"': r"\texttt{\char34}"}
    | {sign: rf"\text{name}{{}}" for sign, name in _WORDS.items()}
    | {sign: rf"$\{name}$" for sign, name in _SIGNS.items()}
    | {_letter(name): rf"$\{name}$" for name in _GREEK.split()}
)
_MINUS = re.compile(r"(?:(?<=^)|(?<=[ (\[]))-(?=\d|inf\b)|(?<= )-(?= )")
_APOSTROPHE = re.compile(r"(?<=\w)\\textquotesingle\{\}(?=\w)")
_POWER = re.compile(r"(?<![\w.])(\d\.\d+)e([+-])0*(\d+)\b")


def escaped(text: str) -> str:
    """Escape text, and set its signs and numbers as mathematics."""
    text = text.replace(" <= ", " \N{LESS-THAN OR EQUAL TO} ")
    text = text.replace(" >= ", " \N{GREATER-THAN OR EQUAL TO} ")
    text = _MINUS.sub("\N{MINUS SIGN}", text).translate(_ESCAPES)
    text = _APOSTROPHE.sub("'", text)
    return _POWER.sub(lambda x: rf"{x[1]}${{\times}}10^{{{x[2].strip('+')}{x[3]}}}$", text)


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def facts_table(facts: list[list[str]]) -> list[str]:
    """Return the lines of a table of labelled values, in which a long value wraps."""
    rows = [
        rf"{escaped(label)} & \raggedright {escaped(value)} \tabularnewline"
        for label, value in facts
    ]
    return [r"\begin{tabular}{lp{0.6\linewidth}}", *rows, r"\end{tabular}\par\medskip"]


def ruled_table(cells: list[list[str]], footer: int) -> list[str]:
    """Return the lines of a table with a header, whose last ``footer`` rows are ruled off.

    One that is too wide shrinks to the text if graphicx is loaded, and else uses both margins.
    """
    header, *body = (_line([*map(escaped, row)]) for row in cells)
    if footer:
        body.insert(len(body) - footer, r"\midrule")
    return [
        rf"\sbox0{{\begin{{tabular}}{{l{'r' * (len(cells[0]) - 1)}}}",
        *(r"\toprule", header, r"\midrule", *body, r"\bottomrule"),
        r"\end{tabular}}%",
        r"\ifdim\wd0>\linewidth\ifdefined\resizebox\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi",
        r"\makebox[\linewidth]{\usebox0}\par\medskip",
    ]
