"""Panels of lines, bands and bars, written straight to SVG at any width.

Matplotlib takes longer over such a figure than a simple analysis takes to run.
"""
