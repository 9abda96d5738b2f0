"""`snakemake archive`: the results as one zip file that an auditor can replay."""

import json


def archive_request(output, with_data):
    request = {"plan": str(SCHEDULE.path), "size": SCHEDULE.size, "with_data": with_data}
    REQUESTS.append(json.dumps(request | {"output": output}))
    return request_file(REQUESTS[-1]).as_posix()


# The zip file is not declared as an output, so it is written anew each time that it is asked for.
rule archive:
    localrule: True
    input:
        EVERY_JOB,
    params:
        request=archive_request("results/archive.zip", with_data=True),
    run:
        with without_traceback():
            WORKERS.run_request("archive", params.request)


use rule archive as archive_without_data with:
    params:
        request=archive_request("results/archive_without_data.zip", with_data=False),
