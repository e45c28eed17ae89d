"""Awkward names in a page, and what statsmodels lets a user do to one."""

import copy
import csv
import io
import pickle

import pandas as pd
import pytest
from statsmodels.iolib.table import SimpleTable
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import truncreg as tr
from tests.samples import truncated
from truncreg.report.page import Report

DATA = truncated(1, 90)
FORMS = ["as_text", "as_html", "as_latex", "as_csv"]


def pages(level):
    data = DATA.assign(g=DATA.g.map({0: "a", 1: level}))
    fit = tr.CoxPH.from_formula("Surv(time) ~ C(g)", data).fit()
    return [
        tr.NPMLE.from_formula("Surv(time) ~ g", data).fit().summary(),
        fit.summary(title=level),
        tr.compare({level: fit}, labels={"g": level}),
    ]


@pytest.mark.parametrize("level", ["=1+1", "+A1", "-1+1", "@SUM(A1)", " =1", "\t=1", "x\r=1"])
def test_no_cell_of_a_csv_is_a_formula(level):
    for page in pages(level):
        for text in page.as_csv(), *(table.as_csv() for table in page.tables):
            cells = {cell for row in csv.reader(io.StringIO(text, newline="")) for cell in row}
            assert not [c for c in cells if c.lstrip().startswith(("=", "+", "@", "-1+"))]
    assert level in pages(level)[0].as_csv()


def test_numbers_in_a_csv_stay_numbers():
    cells = ["-0.5", "-1.20e-05", "-inf", "-", "-0.1 (-0.3, 0.2)"]
    page = Report("", [], [pd.DataFrame([cells], ["-1"])])
    assert list(csv.reader(io.StringIO(page.as_csv())))[1] == ["-1", *cells]


@pytest.mark.parametrize("sign", ["\n", "\r\n", "\t", "\x0c", "\x1b", "\u2028", "\x85"])
def test_a_control_character_keeps_a_table_in_shape(sign):
    spelt = repr(sign)[1:-1]
    for page, twin in zip(pages(f"b{sign}c"), pages(f"b{spelt}c"), strict=True):
        assert page.as_text() == twin.as_text()
        assert page.as_latex() == twin.as_latex()
        assert page.tables[-1].as_text() == twin.tables[-1].as_text()


@pytest.mark.parametrize(("level", "as_wide"), [("東京", "wxyz"), ("e\u0301q", "eq")])
def test_columns_line_up_in_any_script(level, as_wide):
    assert pages(level)[0].as_text().replace(level, as_wide) == pages(as_wide)[0].as_text()


def test_one_table_alone_is_escaped():
    assert "<i>" not in pages("<i>")[1].tables[1].as_html()


@pytest.fixture
def failed():
    with pytest.warns(ConvergenceWarning):
        return tr.CoxPH.from_formula("Surv(time) ~ x", DATA).fit(maxiter=1)


@pytest.mark.parametrize("form", FORMS)
def test_added_text_never_erases_a_warning(failed, form):
    for page in failed.summary(), tr.compare({"a": failed}):
        page.add_extra_txt(["First"])
        page.extra_txt += "\nSecond"
        text = getattr(page, form)()
        assert [text.count(x) for x in ("First", "Second", "did not converge")] == [1, 1, 1]
        for replacement in "Third", None:
            page.extra_txt = replacement
            page.tables.clear()
            text = getattr(page, form)()
            assert "did not converge" in text and "First" not in text


@pytest.mark.parametrize("form", FORMS)
def test_tables_can_be_added_edited_and_removed(failed, form):
    page = tr.CoxPH.from_formula("Surv(time) ~ x", DATA).fit().summary()
    page.tables[1][1][0].data = "Renamed"
    page.tables[1].title = "Effects"
    del page.tables[0]
    page.add_table_params(failed, xname=["Exposure"])
    page.add_table_2cols(failed, gleft=[("Site:", ["Leeds"])], gright=[("Year:", [2020])])
    page.tables.append(SimpleTable([[1.23456]], ["Alone"], data_fmts=["%.2f"]))
    for twin in page, copy.deepcopy(page), pickle.loads(pickle.dumps(page)):
        text = getattr(twin, form)()
        for word in "Renamed", "Effects", "Exposure", "Leeds", "2020", "1.23", "did not converge":
            assert word in text
        assert "Rows used" not in text and "1.2345" not in text
    assert "P>|t|" not in page.as_text()


def test_what_is_no_table_is_refused(failed):
    page = failed.summary()
    page.tables.append(DATA)
    with pytest.raises(TypeError, match="SimpleTable"):
        page.as_text()


@pytest.mark.parametrize(
    "column", [pd.cut(DATA.o, 2), pd.to_datetime(DATA.g, unit="D"), pd.to_timedelta(DATA.g, "D")]
)
def test_any_level_is_a_key_of_labels(column):
    fit = tr.CoxPH.from_formula("Surv(time) ~ C(v)", DATA.assign(v=column)).fit()
    for level in column.iloc[0], column.to_numpy()[0], str(column.iloc[0]):
        assert "Chosen" in tr.compare({"a": fit}, labels={("v", level): "Chosen"}).as_text()
    with pytest.raises(tr.DataError, match="has the levels"):
        tr.compare({"a": fit}, labels={("v", pd.Interval(7, 8)): "Absent"})
