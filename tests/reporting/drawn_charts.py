from trialgap.reporting.charts.chart import Line


def lines_in(panel):
    return [mark for mark in panel.marks if isinstance(mark, Line)]
