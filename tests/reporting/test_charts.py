"""Charts, read back from their SVG as a reader would: by the numbers along the axes."""

import re
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from numpy.testing import assert_allclose

from tests.support import make_trial
from trialgap.reporting.blocks import Plot
from trialgap.reporting.charts.chart import Axis, Band, Boxes, Chart, Line, Panel, Rule, Segments
from trialgap.reporting.charts.chart_parts import arm_legend, row_axis, visit_axis
from trialgap.reporting.charts.chart_svg import chart_svg
from trialgap.reporting.pictures import picture_of
from trialgap.reporting.style import Series, series_style

RED = Series("red")
READ = {
    "number": float,
    "count": int,
    "share": lambda text: float(text.removesuffix("%")) / 100,
    "log": lambda text: np.log(float(text)),
}


def drawn(*marks, **keys):
    return ElementTree.fromstring(chart_svg(Chart([Panel(marks, **keys)])))


def strokes(svg, paint="stroke"):
    """The points of each unbroken piece of the red path."""
    path = svg.find(f".//{{*}}path[@{paint}='red']").get("d")
    return [
        np.array(piece.split(), float).reshape(-1, 2) for piece in re.findall("M([^Mz]+)", path)
    ]


def ticks(svg, direction, kind="number"):
    """Where the tick marks are, and the values that their labels give."""
    outline = svg.find("{*}path[@stroke='black']").get("d")
    pattern, anchor = {"x": (r"M(\S+) [\d.]+v", "middle"), "y": (r" ([\d.]+)h-", "end")}[direction]
    labels = svg.findall(f"{{*}}text[@text-anchor='{anchor}']")
    places = np.array(re.findall(pattern, outline), float)
    assert_allclose([float(label.get(direction)) for label in labels], places, atol=3.5)
    return places, np.array([READ[kind](label.text.replace("−", "-")) for label in labels])


def assert_reads_as(svg, points, x, y, kind="number"):
    for found, direction, values in zip(points.T, "xy", (x, y), strict=True):
        places, labelled = ticks(svg, direction, kind)
        slope = (places[-1] - places[0]) / (labelled[-1] - labelled[0])
        assert (slope > 0) == (direction == "x")
        assert_allclose(places[0] + slope * (labelled - labelled[0]), places, atol=0.02)
        assert_allclose(places[0] + slope * (np.asarray(values) - labelled[0]), found, atol=0.1)


@pytest.mark.parametrize(
    ("kind", "low", "high"),
    [
        ("number", -7.3, 2.1),
        ("number", 0, 1.9),
        ("number", 1000.0001, 1000.0019),
        ("number", -3e-12, 8e-12),
        ("number", 2e14, 9e15),
        ("count", 0, 19),
        ("share", 0.001, 0.019),
        ("log", -0.2, 0.5),
        ("log", -4, 9),
    ],
)
def test_points_lie_where_the_axes_say(kind, low, high):
    x, y = (low + (high - low) * np.array(shares) for shares in ([0, 0.3, 1], [1, 0, 0.6]))
    svg = drawn(Line(x, y, RED), x=Axis(kind=kind), y=Axis(kind=kind))
    assert_reads_as(svg, *strokes(svg), x, y, kind)


@pytest.mark.parametrize(
    ("mark", "paint", "x", "y"),
    [
        (Band([1, 2], [3, 4], [5, 7], "red"), "fill", [1, 2, 2, 1], [3, 4, 7, 5]),
        (Boxes((1, 2), (0, [5]), "red"), "fill", [1, 2, 2, 1], [0, 0, 5, 5]),
        (Segments((1, 2), ([3], [8]), "red"), "stroke", [1, 2], [3, 8]),
    ],
)
def test_other_marks_lie_where_the_axes_say(mark, paint, x, y):
    svg = drawn(mark)
    assert_reads_as(svg, *strokes(svg, paint), x, y)


def test_the_line_of_no_difference_is_always_in_view():
    svg = drawn(Line([0, 1], [5, 6], Series("blue")), Rule(y=0, series=RED), x=Axis(limits=(0, 1)))
    assert_reads_as(svg, *strokes(svg), [0, 1], [0, 0])
    assert 0 in ticks(svg, "y")[1]


@pytest.mark.parametrize("marker", "osD^v<>PX|")
def test_a_marker_is_centred_on_its_point(marker):
    svg = drawn(Line(1, 1, Series("red", "", marker), marker_size=10))
    path = svg.find(".//{*}path[@stroke='red']").get("d")
    steps = re.sub(r"a5 5 0 1 0|z", " ", path.partition("m")[2]).split()
    corners = np.array(steps, float).reshape(-1, 2).cumsum(axis=0)
    assert_allclose(corners.min(axis=0), -corners.max(axis=0), atol=0.05)


@pytest.mark.parametrize("gap", [np.nan, np.inf])
def test_nothing_is_drawn_across_a_value_that_is_not_finite(gap):
    x, y = np.arange(5), np.array([1, 2, gap, 4, 5])
    assert [len(piece) for piece in strokes(drawn(Line(x, y, RED)))] == [2, 2]
    assert len(strokes(drawn(Band(x, 0, y, "red")), "fill")) == 2
    assert len(strokes(drawn(Segments((x, x), (0, y), "red")))) == 4


@pytest.mark.parametrize("y", [[], [np.nan], [0, 0], [0.3, 0.1 + 0.2]])
def test_a_panel_with_no_spread_still_has_axes(y):
    svg = drawn(Line(np.arange(len(y)), y, Series("red", "-", "o")))
    assert len(set(ticks(svg, "y")[1])) > 1
    assert "nan" not in ElementTree.tostring(svg, encoding="unicode")


@pytest.mark.parametrize(("sharing", "scales"), [("none", 4), ("column", 2), ("all", 1)])
def test_panels_that_share_an_axis_put_a_value_at_the_same_height(sharing, scales):
    panels = [Panel([Line([0, 1], [0, 1], RED), Rule(y=top)]) for top in (2, 3, 5, 8)]
    svg = ElementTree.fromstring(chart_svg(Chart(panels, share_y=sharing)))
    rises = [np.ptp(strokes(group)[0][:, 1]) for group in svg.findall("{*}g")]
    assert len(set(np.round(rises))) == scales


def upright_boxes(svg):
    for text in svg.findall("{*}text"):
        if not text.get("transform"):
            size = float(text.get("font-size", svg.get("font-size")))
            font = FontProperties(family="DejaVu Sans", size=size)
            width = text_to_path.get_text_width_height_descent(text.text, font, False)[0]
            before = {"start": 0, "middle": 0.5, "end": 1}[text.get("text-anchor")]
            left, base = float(text.get("x")) - before * width, float(text.get("y"))
            yield np.array([[left, base - 0.75 * size], [left + width, base + 0.2 * size]])


@pytest.mark.parametrize("phone", [False, True])
@pytest.mark.parametrize("length", [2, 15, 24, 39, 90])
def test_texts_fit_the_page_and_do_not_collide(length, phone):
    names = [("Dose 10 mg once daily " * 5)[:length] + letter for letter in "abcde"]
    trial = make_trial(np.ones(5), range(5), arms=names)
    at = np.arange(5.0)
    x, y = visit_axis(at, names, names[0]), row_axis(names)
    panels = [Panel([Line(at, at, series_style(0))], name, x, y, 40) for name in names]
    chart = Chart(panels, 3, arm_legend(trial), share_y="all", x_label=names[1])
    svg = ElementTree.fromstring(chart_svg(chart, phone=phone))
    boxes, page = list(upright_boxes(svg)), np.array(svg.get("viewBox").split()[2:], float)
    assert all((box >= 0).all() and (box <= page).all() for box in boxes)
    assert not [a for a, b in combinations(boxes, 2) if (a[0] < b[1]).all() and (b[0] < a[1]).all()]


def test_a_control_character_in_a_label_leaves_the_figure_valid():
    chart = Chart([Panel([Line([0, 1], [0, 1], Series("black"))], title="c\x01d")])
    picture = picture_of(Plot("name", lambda: chart, "caption"))
    assert "c\ufffdd" in ElementTree.fromstring(picture.wide).itertext()


def test_crowded_visits_are_thinned_but_the_last_is_named():
    at = np.arange(60.0)
    svg = drawn(Line(at, at, RED), x=visit_axis(at, [f"Week {week:g}" for week in at]))
    named = [text for text in svg.itertext() if text.startswith("Week")]
    assert named[-1] == "Week 59"
    assert 10 < len(named) < 60
