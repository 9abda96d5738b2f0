"""Plots drawn apart from the page, each by what it is of: an analysis, endpoint or simulation."""

import re
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from trialgap.core.trial import Trial
from trialgap.reporting.blocks import AnalysisView, Block, Fold, Picture, Plot, Section
from trialgap.reporting.charts.chart import Chart
from trialgap.reporting.charts.chart_svg import chart_svg
from trialgap.reporting.follow_up_curves import follow_up_blocks
from trialgap.reporting.matplotlib_figures import figure_style, stack_panels, to_svg
from trialgap.reporting.number_formats import formats_of
from trialgap.reporting.panels import panel_blocks
from trialgap.reporting.shown_analysis import as_shown
from trialgap.reporting.trajectories import trajectory_blocks

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
"""One of these in a label would stop a browser from showing the figure."""


def picture_of(plot: Plot) -> Picture:
    if plot.picture:
        return plot.picture
    with figure_style():
        figure = plot.figure
        if isinstance(figure, Chart):
            wide, narrow = chart_svg(figure), chart_svg(figure, phone=True)
        else:
            wide, narrow = to_svg(figure), to_svg(stack_panels(figure)) if plot.stacks else ""
    return Picture(plot.name, _NOT_XML.sub("\ufffd", wide), _NOT_XML.sub("\ufffd", narrow) or None)


def pictures_in(blocks: Iterable[Block]) -> list[Picture]:
    return [picture_of(block) for block in blocks if isinstance(block, Plot)]


def analysis_blocks(view: AnalysisView) -> list[Block]:
    """Those that may hold plots. No plot uses the precision, which on the page is the primary's."""
    shown = as_shown(view, formats_of(view))
    return [*panel_blocks(shown, diagnostic=False), *panel_blocks(shown, diagnostic=True)]


def outcome_blocks(trial: Trial) -> Iterator[Block]:
    return follow_up_blocks(trial) if trial.follow_up else trajectory_blocks(trial)


def with_pictures(section: Section, pictures: Sequence[Picture]) -> Section:
    """Plots of one name take its pictures in order."""
    waiting: dict[str, deque[Picture]] = defaultdict(deque)
    for picture in pictures:
        waiting[picture.name].append(picture)

    def pictured(block: Block) -> Block:
        if isinstance(block, Fold):
            return replace(block, blocks=list(map(pictured, block.blocks)))
        if isinstance(block, Plot) and waiting[block.name]:
            return replace(block, picture=waiting[block.name].popleft())
        return block

    return replace(section, blocks=list(map(pictured, section.blocks)))
