"""Reading a report back, without a browser."""

import base64
import json
from html.parser import HTMLParser
from xml.etree import ElementTree

import pandas as pd

_EMPTY = {"meta", "link", "img", "source"}


class Page(HTMLParser):
    """A report as a tree of elements. Tags that do not close in order are an error."""

    def __init__(self, path):
        super().__init__()
        self._builder, self._open = ElementTree.TreeBuilder(), []
        self.feed(path.read_text("utf-8").strip())
        self.root = self._builder.close()

    def handle_starttag(self, tag, attrs):
        self._builder.start(tag, dict(attrs))
        self._open.append(tag)
        if tag in _EMPTY:
            self.handle_endtag(tag)

    def handle_endtag(self, tag):
        assert self._open.pop() == tag
        self._builder.end(tag)

    def handle_data(self, data):
        self._builder.data(data)

    def part(self, anchor):
        return self.root.find(f".//*[@id='{anchor}']")

    def text(self, anchor=None):
        node = self.root.find("body") if anchor is None else self.part(anchor)
        return " ".join("".join(node.itertext()).split())

    def table(self, anchor):
        """A section's first table, as it stands in the markup."""
        head, *rows = self.part(anchor).find(".//table").iter("tr")
        cells = [[cell.text for cell in row] for row in rows]
        return pd.DataFrame(cells, columns=[cell.text for cell in head]).set_index(head[0].text)

    def all_rows(self, anchor="areas"):
        """The same table in full, from the data that the script gets."""
        columns = json.loads(self.part(anchor).find(".//script").text)["columns"]
        return pd.DataFrame(
            {
                c["heading"]: [c["values"][i] for i in c["codes"]] if c["codes"] else c["values"]
                for c in columns
            }
        )

    def charts(self):
        return {
            image.get("alt").removeprefix("Chart: "): base64.b64decode(
                image.get("src").split(",")[1]
            )
            for image in self.root.iter("img")
        }
