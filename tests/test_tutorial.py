"""The tutorial reads its file as people really save it, or names what is wrong."""

import re
import runpy
from pathlib import Path

import pandas as pd
import pytest

DOCS = Path(__file__).parent.parent / "docs"
CSV = DOCS / "data" / "registry.csv"
CLEAN = CSV.read_text()


@pytest.fixture
def read(tmp_path, monkeypatch):
    """Save some text, and read it with the tutorial's own first block."""
    monkeypatch.chdir(CSV.parent)
    names = {}
    exec(re.search(r"```python\n(.*?)```", (DOCS / "tutorial.md").read_text(), re.DOTALL)[1], names)

    def save_and_read(text, encoding="utf-8", **options):
        path = tmp_path / "saved.csv"
        path.write_bytes(text.encode(encoding))
        return names["read_registry"](path, **options)

    return save_and_read


def dates_as(spelling):
    return re.sub(r"(\d{4})-(\d\d)-(\d\d)", spelling, CLEAN)


def test_file_comes_from_its_script_and_is_read_exactly(read):
    made = runpy.run_path(str(CSV.with_name("make_registry.py")))["registry"]()
    assert made.to_csv(lineterminator="\n") == CLEAN
    assert read(CLEAN)[made.columns].to_csv(lineterminator="\n") == CLEAN


SAME = {
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"(\d+)\.(\d)", r'"\1,\2"', CLEAN),
    "tabs": CLEAN.replace(",", "\t"),
    "stray spaces": CLEAN.replace(",", " ,\N{NO-BREAK SPACE}"),
    "upper case": CLEAN.upper(),
    "mixed case": CLEAN.replace("new", "New", 50),
    "blank rows": "\n,,,,\n" + CLEAN.replace("\n", "\n\n,,,,\n  \n", 5),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
}


@pytest.mark.parametrize("change", SAME)
def test_same_content_gives_the_same_data(read, change):
    pd.testing.assert_frame_equal(read(SAME[change]), read(CLEAN))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_byte_order_marks(read, encoding):
    pd.testing.assert_frame_equal(read(CLEAN, encoding), read(CLEAN))


def test_other_dates_are_read_once_their_format_is_given(read):
    found = read(dates_as(r"\3.\2.\1"), date_format="%d.%m.%Y")
    pd.testing.assert_frame_equal(found, read(CLEAN))


REFUSED = {
    "day first": (dates_as(r"\3/\2/\1"), "'onset' must be a date.*24/07/2001"),
    "month first": (dates_as(r"\2/\3/\1"), "'onset' must be a date.*07/24/2001"),
    "one odd date": (CLEAN.replace("2011-10-23", "10/11/2011", 1), "'death'.*'1': '10/11/2011'"),
    "empty cell": (CLEAN.replace("59.4", "", 1), "'age' must be a number.*'1': ''"),
    "missing code": (CLEAN.replace("59.4", "999", 1), "'age' must be a number.*999"),
    "misspelt level": (CLEAN.replace("standard", "standrad", 1), "'treatment'.*standrad"),
    "unquoted decimal commas": (CLEAN.replace(".", ","), "Expected 5 fields in line 2, saw 6"),
    "title": ("Registry,,,,\n" + CLEAN, "The first line must name 'id'"),
    "repeated row": (CLEAN + CLEAN.splitlines()[1], r"Repeated ids: \['1'\]"),
    "empty file": ("", "No columns"),
}


@pytest.mark.parametrize("change", REFUSED)
def test_anything_else_is_refused_with_its_cause(read, change):
    text, cause = REFUSED[change]
    with pytest.raises(ValueError, match=cause):
        read(text)
