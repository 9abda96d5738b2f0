"""What differs between two archives."""

from collections.abc import Iterator

from trialgap.audit.agreement import Tally
from trialgap.audit.changes import changed_source, changed_values
from trialgap.audit.manifest import SETTINGS, VERSIONS, ArchiveError, DataFile
from trialgap.audit.reading import Archive
from trialgap.audit.tables import compare_tables, parse_table, result_tables


def differences(first: Archive, second: Archive) -> dict[str, list[str]]:
    """Lines of text under each heading, from the first archive to the second."""
    for archive in (first, second):
        if mismatches := archive.mismatches():
            raise ArchiveError(
                f"{archive.path} does not match its manifest ({mismatches[0]!r}). "
                "`trialgap verify` lists every such file."
            )
    return {
        "Settings": [*changed_values(_settings(first), _settings(second))],
        "Data": [*_data(first.manifest.data, second.manifest.data)],
        "Software": [
            *changed_values(first.read_object(VERSIONS), second.read_object(VERSIONS)),
            *changed_source(first.manifest.files, second.manifest.files),
            *changed_values(_revisions(first), _revisions(second)),
        ],
        "Results": [*_results(first, second)],
    }


def _settings(archive: Archive) -> dict[str, object]:
    return archive.read_object(SETTINGS) | {"--size": archive.manifest.simulation_size}


def _revisions(archive: Archive) -> dict[str, object]:
    return archive.manifest.model_dump(include={"corrections", "changed_defaults"})


def _data(first: list[DataFile], second: list[DataFile]) -> Iterator[str]:
    """A file that only moved is a change of settings, not of data."""
    old, new = ({file.path: file.sha256 for file in files} for files in (first, second))
    moved = {*old.values()} & {*new.values()}
    yield from changed_values(
        {path: digest for path, digest in old.items() if path in new or digest not in moved},
        {path: digest for path, digest in new.items() if path in old or digest not in moved},
    )


def _results(first: Archive, second: Archive) -> Iterator[str]:
    tally = Tally()
    old, new = _tables(first), _tables(second)
    for name in {**old, **new}:
        if name not in old or name not in new:
            yield f"{name}: {'added' if name in new else 'removed'}"
            continue
        short = new[name]
        if lacking := [one for one in (first, second) if name not in one.manifest.files]:
            where = "both archives" if len(lacking) == 2 else lacking[0].path
            same = first.manifest.digests()[name] == second.manifest.digests()[name]
            yield f"{short}: withheld from {where}; by its hash, {'' if same else 'not '}the same"
            continue
        found = compare_tables(
            parse_table(first.read(name), name), parse_table(second.read(name), name), tally
        )
        yield from (f"{short}{'' if c.column else ':'} {c}" for c in found.changes)
        yield from (f"{short}: removed column {column}" for column in found.lost)
        yield from (f"{short}: added column {column}" for column in found.gained)
    if tally.close or tally.different:
        yield f"In all: {tally}."


def _tables(archive: Archive) -> dict[str, str]:
    """A short name for each table. Not every archive has the tipping points in `reports/`."""
    names = archive.manifest.digests()
    published = {n: n.removeprefix("reports/") for n in result_tables(names) if n.endswith(".csv")}
    published.pop("reports/tipping_points.csv", None)
    tipping = {
        name: f"tipping points of {name.split('/')[-3]}"
        for name in names
        if name.startswith("results/") and name.endswith("/test/tipping_points.parquet")
    }
    return published | tipping
