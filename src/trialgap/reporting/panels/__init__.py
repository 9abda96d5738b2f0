"""The optional parts of an analysis's section.

Each module has a number `ORDER` and a function `build(view) -> list[Block]`, which returns
nothing unless the analysis stored the tables that the panel shows. One that has
`DIAGNOSTIC = True` is folded away.
"""

import importlib
import pkgutil

from trialgap.reporting.blocks import Block
from trialgap.reporting.shown_analysis import ShownAnalysis


def panel_blocks(view: ShownAnalysis, *, diagnostic: bool) -> list[Block]:
    panels = [
        importlib.import_module(f"{__name__}.{module.name}")
        for module in pkgutil.iter_modules(__path__)
    ]
    return [
        block
        for panel in sorted(panels, key=lambda panel: panel.ORDER)
        if getattr(panel, "DIAGNOSTIC", False) == diagnostic
        for block in panel.build(view)
    ]
