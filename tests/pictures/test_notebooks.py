"""What a notebook shows of each kind of result, through IPython's own formatter."""

import re
from pathlib import Path

import pytest
from IPython.core.formatters import DisplayFormatter

import femchemo as fc
from femchemo._base.sections import Section, as_html

SCENARIO = """
title = "<b>bold</b>"
mesh = { box = [[0], [1]], cells = 4 }
model = { name = "custom", parameters = { rate = 1 }, fields.u = { reaction = "rate - u" } }
initial = { u = 1 }
time = { end = 1, step = 0.5 }
"""


def shown(result):
    return DisplayFormatter().format(result)[0]


def rows(html):
    lines = re.findall(r"<tr>(.*?)</tr>", html)
    return [re.findall(r"<t[hd][^>]*>(.*?)</t[hd]>", line) for line in lines]


def test_a_run_and_its_mesh(square):
    html = shown(square)["text/html"]
    assert ["u", "2", "3", "2.5"] in rows(html) and "<script>" not in html
    facts = dict(rows(shown(square.mesh)["text/html"]))
    assert (facts["Nodes"], facts["Area"], facts["Angles"]) == ("81", "1", "45.0° to 90.0°")


@pytest.mark.parametrize(
    ("study", "row"),
    [(fc.stability, ["Uniform equilibrium", "u = 1"]), (fc.refine, ["field", "nodes", "h"])],
)
def test_a_study_has_tables_and_its_chart_needs_no_magic(study, row):
    Path("s.toml").write_text(SCENARIO)
    result = study("s.toml")
    html = shown(result)["text/html"]
    assert rows(html)[0][: len(row)] == row and "<b>bold" not in html
    assert shown(result.plot())["image/png"][:4] in (b"\x89PNG", "iVBO")


def test_a_long_table_is_cut_and_says_so():
    html = as_html([Section("", [["n"], *([str(n)] for n in range(1000))])])
    assert rows(html)[-1] == ["59"] and "The first 60 of 1,000 rows." in html
