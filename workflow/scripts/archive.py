"""Archive the current results. Snakemake's own process holds the folder's lock meanwhile."""

import json
import sys
from pathlib import Path

from trialgap.audit.archive_contents import gather
from trialgap.audit.writing import write_archive
from trialgap.core.errors import TrialgapError

request = json.loads(sys.argv[1])
output = Path(request["output"]).absolute()
try:
    contents = gather(Path(request["plan"]), request["size"], with_data=request["with_data"])
    digest = write_archive(contents, output)
except TrialgapError as error:
    sys.exit(f"error: {error}")
print(f"Archive: {output}\nManifest SHA-256: {digest}")
