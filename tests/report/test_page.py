import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from lifefolio.report.page import Code, Page, Picture, Section, Table, Text
from lifefolio.report.style import new_figure

MARKUP = '"><i>a & b</i> {{ 1 + 1 }} $\\frac$'


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, text):
        self.texts.append(text)


def test_text_stays_text_and_the_page_loads_nothing(tmp_path):
    figure, _ = new_figure([MARKUP], MARKUP)
    frame = pd.DataFrame({MARKUP: [MARKUP]})
    blocks = [
        Text(MARKUP),
        Code(MARKUP),
        Table.of(frame, MARKUP),
        Table.of(frame, MARKUP, folded=True),
        Picture.of(figure, MARKUP),
    ]
    Page(MARKUP, [Section(MARKUP, blocks)], MARKUP, [(MARKUP, MARKUP)]).save(tmp_path / "r.html")
    page = Parsed((tmp_path / "r.html").read_text(encoding="utf-8"))
    assert not {"i", "script", "link"} & set(page.tags)
    assert page.texts.count(MARKUP) == 15  # header 4, link and heading 2, blocks 1 + 1 + 3 + 3 + 1
    assert ("alt", MARKUP) in page.attributes
    link, image = (value for name, value in page.attributes if name in ("href", "src"))
    assert ("id", link.removeprefix("#")) in page.attributes
    drawing = base64.b64decode(image.removeprefix("data:image/svg+xml;base64,"))
    assert ElementTree.fromstring(drawing).tag.endswith("svg")


def test_a_table_formats_its_index_and_cells():
    frame = pd.DataFrame(
        {"rate": [0.256, np.nan], "money": [1234567.8, 0.000123456], "year": [1999, 2001]},
        index=pd.Index(["a", "b"], name="group"),
    )
    table = Table.of(frame, formats={"rate": ".0%"})
    assert table.header == ("group", "rate", "money", "year")
    assert table.rows == (("a", "26%", "1,234,568", "1999"), ("b", "-", "0.0001235", "2001"))
    assert table.labels == 1


def test_a_section_is_added_to_a_copy():
    page = Page("title", (Section("first", ()), Section("last", ())))
    longer = page.with_section(Section("middle", ()))
    assert [section.title for section in longer.sections] == ["first", "middle", "last"]
    assert len(page.sections) == 2
