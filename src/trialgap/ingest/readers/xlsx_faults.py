"""Cells of an xlsx file that calamine reads as empty though they are not.

A #DIV/0!, or a formula whose result was never saved, must not pass for a missing outcome.
"""

import posixpath
import re
from collections.abc import Collection
from typing import BinaryIO
from xml.etree import ElementTree
from zipfile import ZipFile, is_zipfile

_BOOK, _LINKS = "xl/workbook.xml", "xl/_rels/workbook.xml.rels"
_CELL = re.compile(rb"<(?:\w+:)?c ([^>]*[^/>])>(.*?)</(?:\w+:)?c>", re.DOTALL)
_ADDRESS = re.compile(rb'\br="([A-Z]+)([0-9]+)"')
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_VALUE = re.compile(rb"<(?:\w+:)?v>([^<]+)<")

Faults = dict[tuple[int, int], str]


def faulty_cells(file: BinaryIO, sheets: Collection[str]) -> dict[str, Faults]:
    """For each sheet, a text for each such cell, by zero-based row and column."""
    if not is_zipfile(file):
        return {}
    with ZipFile(file) as archive:
        parts = _sheet_parts(archive)
        return {name: _faults(archive.read(parts[name])) for name in sheets if name in parts}


def _sheet_parts(archive: ZipFile) -> dict[str, str]:
    members = set(archive.namelist())
    if not {_BOOK, _LINKS} <= members:
        return {}
    targets = {
        link.get("Id"): posixpath.join("/xl", link.get("Target", "")).lstrip("/")
        for link in ElementTree.fromstring(archive.read(_LINKS))
    }
    return {
        sheet.get("name", ""): targets[link]
        for sheet in ElementTree.fromstring(archive.read(_BOOK)).iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id") and targets.get(link) in members
    }


def _faults(xml: bytes) -> Faults:
    faults: Faults = {}
    if b't="e"' not in xml and not _FORMULA.search(xml):
        return faults
    for cell in _CELL.finditer(xml):
        attributes, content = cell.groups()
        value = _VALUE.search(content)
        if b't="e"' in attributes:
            text = value[1].decode(errors="replace") if value else "#ERROR"
        elif _FORMULA.search(content) and not value and b't="str"' not in attributes:
            text = "a formula with no saved result"
        else:
            continue
        if address := _ADDRESS.search(attributes):
            column = sum((letter - 64) * 26**i for i, letter in enumerate(address[1][::-1]))
            faults[int(address[2]) - 1, column - 1] = text
    return faults
