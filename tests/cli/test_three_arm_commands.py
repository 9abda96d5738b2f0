import json

import pytest
from typer.testing import CliRunner

from trialgap.cli import build_app
from trialgap.core.errors import ConfigError

ASTHMA = "three-arm --means 4.32 4.86 3.14 --sds 1.16 1.03 0.97 --counts 35 19 20 --retention 0.5"
DESIGN = "samplesize three-arm --means 3.2 2.8 2 --sds 1.7320508 2.236068 2.236068 --retention 0.8"


def run(command):
    return CliRunner().invoke(build_app(), command, catch_exceptions=False).stdout


def test_summaries_as_text():
    printed = run(f"{ASTHMA} --procedure hierarchical")
    for expected in ("5.362", "1.263", "Non-inferiority is not shown", "familywise error: 0.0275"):
        assert expected in printed


def test_json_is_standard_when_the_interval_is_unbounded():
    printed = run(ASTHMA.replace("4.86", "3.2") + " --json")
    result = json.loads(printed, parse_constant=pytest.fail)
    assert result["retained_fraction"]["lower"] is None
    assert result["retention"]["p_value"] < 0.025
    assert result["retention"]["reject"] is False
    assert "Assay sensitivity is not shown" in result["notes"][0]


def test_power_at_given_sizes():
    printed = run(f"{DESIGN} --counts 100 100 100 --procedure hierarchical")
    for expected in ("0.4924", "1.5648", "0.0368"):
        assert expected in printed


def test_dropout_inflates_the_sample_size():
    plain = json.loads(run(f"{DESIGN} --allocation 2 2 1 --json"))
    inflated = json.loads(run(f"{DESIGN} --allocation 2 2 1 --dropout 0.5 --json"))
    assert plain["power"] == pytest.approx(0.902, abs=0.002)
    assert plain["counts"]["reference"] == 2 * plain["counts"]["placebo"]
    assert (inflated["total"], inflated["power"]) == (2 * plain["total"], plain["power"])


def test_sizes_and_power_cannot_both_be_given():
    with pytest.raises(ConfigError, match="not both"):
        run(f"{DESIGN} --counts 100 100 100 --power 0.8")
