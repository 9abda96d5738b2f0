import pytest
import typer
from typer.testing import CliRunner

from trialgap.cli.commands.samplesize_command import register
from trialgap.core.errors import ConfigError


def run(options):
    app = typer.Typer()
    register(app)
    return CliRunner().invoke(
        app, ["samplesize", "binary", *options.split()], catch_exceptions=False
    )


def test_the_table_shows_subjects_to_randomise_and_to_evaluate():
    result = run("--control 0.85 --margin 0.1 --dropout 0.2")
    rows = {line.split()[0]: line.split()[1:] for line in result.output.splitlines() if line}
    assert rows["wald"][:6] == ["335", "335", "670", "268", "+", "268"]
    assert {"farrington_manning", "newcombe", "miettinen_nurminen"} <= rows.keys()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--control 85 --margin 10", "--control must be"),
        ("--control nan --margin 0.1", "--control must be"),
        ("--control 0.8 --margin -0.1", "--margin must be"),
        ("--control 0.8 --margin 0.1 --dropout 1", "--dropout must be"),
        ("--control 0.8 --margin 0.1 --power 90", "--power must be"),
        ("--control 0.8 --margin 0.1 --treatment 0.7", "no sample size"),
    ],
)
def test_impossible_options_are_refused(options, message):
    with pytest.raises(ConfigError, match=message):
        run(options)
