"""The archive described as an RO-Crate."""

from collections.abc import Mapping

from rocrate.model import ContextEntity
from rocrate.rocrate import ROCrate

from trialgap.audit.manifest import PLAN, SOURCE, DataFile, as_json

_UNDATED = "1980-01-01"
_DESCRIPTION = (
    "The plan, results and software of a missing-outcome analysis made with trialgap. "
    "manifest.json gives each file's SHA-256; check them with `trialgap verify`. The date is a "
    "placeholder, so that the same results always give the same archive."
)
_TERMS = "This archive grants no licence. Ask the owner of the trial's data."


def describe(title: str, files: Mapping[str, str], data: list[DataFile], version: str) -> bytes:
    """Every identifier and date is set here, since the library would draw them afresh."""
    crate = ROCrate()
    crate.name, crate.description, crate.license = title, _DESCRIPTION, _TERMS
    crate.root_dataset["datePublished"] = _UNDATED
    entities = {
        name: crate.add_file(dest_path=name, properties={"sha256": digest})
        for name, digest in files.items()
    }

    def contextual(identifier: str, kind: str, **properties: str) -> ContextEntity:
        return crate.add(ContextEntity(crate, identifier, {"@type": kind, **properties}))

    inputs = [
        entities[file.entry]
        if file.entry
        else contextual(f"#data-{number}", "MediaObject", name=file.path, sha256=file.sha256)
        for number, file in enumerate(data, start=1)
    ]
    # The specification requires a `url`. This relative one leads to the very source that ran.
    program = contextual(
        "#trialgap", "SoftwareApplication", name="trialgap", version=version, url=SOURCE
    )
    program["subjectOf"] = entities[f"{SOURCE}Snakefile"]
    crate.root_dataset["mentions"] = crate.add_action(
        program,
        identifier="#run",
        object=[entities[PLAN], *inputs],
        result=[entities[name] for name in files if name.startswith(("reports/", "results/"))],
        properties={"name": "trialgap run"},
    )
    return as_json(crate.metadata.generate())
