"""Users' text in matplotlib: never read as mathematics, and drawn in a font that has it."""

import re
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from dcsae.columns.rows import show

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")  # SVG cannot hold them


def plain(value: object, longest: int = 60) -> str:
    """A label that matplotlib draws as it is. A long one loses its middle, as codes differ last."""
    text = _UNPRINTABLE.sub(" ", show(value))
    if len(text) > longest:
        tail = longest // 3
        text = f"{text[: longest - tail - 1]}…{text[-tail:]}"
    return text.replace("$", r"\$")


def legend_label(value: object, longest: int = 32) -> str:
    """As `plain`; a legend would leave out a label that starts with an underscore."""
    text = plain(value, longest)
    return f" {text}" if text.startswith("_") else text


def add_fallback_fonts(figure: Figure) -> None:
    """Give each text whose font lacks some of its letters an installed font that has them."""
    for text in figure.findobj(Text):
        if text.get_text().isascii():
            continue
        own = font_manager.findfont(text.get_fontproperties())
        missing = set(map(ord, text.get_text())) - _letters(own) - {ord("\n")}
        families = list(text.get_fontfamily())
        for name, path in _installed() if missing else ():
            if missing & _letters(path):
                families.append(name)
                if not (missing := missing - _letters(path)):
                    break
        if families != text.get_fontfamily():
            # A family's bold face may lack the letters, or not exist.
            text.set(fontfamily=families, fontweight="normal")


def _installed() -> list[tuple[str, str]]:
    """The most regular font of each family, the sans-serif ones first."""

    def boldness(font: font_manager.FontEntry) -> tuple[int, str]:
        weight = font_manager.weight_dict.get(str(font.weight)) or int(font.weight)
        return abs(weight - 400), font.fname

    fonts = {
        font.name: font.fname
        for font in sorted(font_manager.fontManager.ttflist, key=boldness, reverse=True)
        # A last-resort font has every letter, each as a box.
        if font.style == "normal" and "lastresort" not in font.name.lower().replace(" ", "")
    }
    return sorted(fonts.items(), key=lambda font: ("Sans" not in font[0], font[0]))


@cache
def _letters(path: str) -> frozenset[int]:
    try:
        font = font_manager.get_font(path)
    except (OSError, RuntimeError):
        return frozenset()
    return frozenset(font.get_charmap()) if font.scalable else frozenset()
