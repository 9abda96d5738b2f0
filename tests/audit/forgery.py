"""Altered copies of an archive."""

import hashlib
import io
import json
import zipfile
from pathlib import Path

import pandas as pd
import pyarrow.compute as pc
import pyarrow.parquet as pq

VERSION_1 = Path(__file__).with_name("version_1.zip")
OLDER = {"source/src/trialgap/api.py": b"# an earlier release"}


def files_in(archive):
    with zipfile.ZipFile(archive) as packed:
        return {name: packed.read(name) for name in packed.namelist()}


def altered(archive, target, changes):
    """A copy with new contents for some files; None removes one. The manifest stays."""
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as packed:
        for name, content in (files_in(archive) | changes).items():
            if content is not None:
                packed.writestr(name, content)
    return target


def forged(archive, target, changes, **fields):
    """Like `altered`, with a manifest that agrees."""
    manifest = json.loads(files_in(archive)["manifest.json"]) | fields
    for name, content in changes.items():
        manifest["files"].pop(name, None)
        if content is not None:
            manifest["files"][name] = hashlib.sha256(content).hexdigest()
    for file in manifest["data"]:
        file["sha256"] = manifest["files"].get(file["entry"], file["sha256"])
    return altered(archive, target, changes | {"manifest.json": json.dumps(manifest)})


def edited_parquet(archive, name, edit):
    buffer = io.BytesIO()
    pq.write_table(edit(pq.ParquetFile(io.BytesIO(files_in(archive)[name])).read()), buffer)
    return {name: buffer.getvalue()}


def scaled(archive, name, column, factor):
    def edit(table):
        position = table.schema.get_field_index(column)
        return table.set_column(position, column, pc.multiply(table[column], factor))

    return edited_parquet(archive, name, edit)


def edited_csv(archive, name, edit):
    table = pd.read_csv(io.BytesIO(files_in(archive)[name]), dtype=str, keep_default_na=False)
    return {name: edit(table).to_csv(index=False).encode()}
