"""How wide a text is set, by the font that comes with Matplotlib and so is the same everywhere."""

from functools import cache
from pathlib import Path

from matplotlib import get_data_path
from matplotlib.font_manager import get_font
from matplotlib.ft2font import LoadFlags

_PIXELS = 100


def text_width(text: str, size: float) -> float:
    return size * sum(map(_ems, text))


@cache
def _ems(letter: str) -> float:
    # Asked for each time: Matplotlib shares the font, and others set its size.
    font = get_font(Path(get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"))
    font.set_size(_PIXELS, 72)
    if not font.get_char_index(ord(letter)):  # the browser finds it elsewhere, often a full square
        return 1.0
    advance = font.load_char(ord(letter), LoadFlags.NO_HINTING).linearHoriAdvance
    return advance / 2**16 / _PIXELS
