"""Write a data frame in each format that can be read."""

import gzip
import json

import pandas as pd
import pyreadstat
import rdata


def dataset_json(frame):
    kinds = {name: "double" if frame[name].dtype.kind in "if" else "string" for name in frame}
    return {
        "datasetJSONVersion": "1.1.0",
        "records": len(frame),
        "columns": [{"name": n, "label": f"About {n}", "dataType": k} for n, k in kinds.items()],
        "rows": frame.astype(object).where(frame.notna(), None).to_numpy().tolist(),
    }


def _ndjson(frame, path):
    about = dataset_json(frame)
    rows = about.pop("rows")
    path.write_text("".join(json.dumps(line) + "\n" for line in [about, *rows]))


def _json_1_0(frame, path):
    new = dataset_json(frame)
    items = [{"name": column["name"], "type": column["dataType"]} for column in new["columns"]]
    group = {"records": len(frame), "items": items, "itemData": new["rows"]}
    path.write_text(json.dumps({"clinicalData": {"itemGroupData": {"IG.ADQS": group}}}))


def _packed_xport(frame, path):
    pyreadstat.write_xport(frame, path)
    path.write_bytes(gzip.compress(path.read_bytes()))


def _for_r(frame):
    texts = {name: object for name in frame if frame[name].dtype.kind == "O"}
    return frame.astype(texts).set_axis(pd.Index(frame.columns, dtype=object), axis=1)


def _csv(frame, path):
    frame.to_csv(path, index=False)


WRITERS = {
    **dict.fromkeys(["csv", "csv.gz", "csv.zip"], _csv),
    "tsv": lambda frame, path: frame.to_csv(path, sep="\t"),
    "parquet": lambda frame, path: frame.astype({"arm": "category"}).to_parquet(path),
    "v5.xpt": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
    "v8.xpt": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=8),
    "xpt.gz": _packed_xport,
    "dta": pyreadstat.write_dta,
    "old.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "sav": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
    "json": lambda frame, path: path.write_text(json.dumps(dataset_json(frame))),
    "old.json": _json_1_0,
    "ndjson": _ndjson,
    "rds": lambda frame, path: rdata.write_rds(path, _for_r(frame), compression="xz"),
    "rda": lambda frame, path: rdata.write_rda(path, {"d": _for_r(frame)}, compression="bzip2"),
}
