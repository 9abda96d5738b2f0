"""docs/tutorial.md, followed from the page."""

import re
import shlex
import subprocess
import sys

import yaml

from tests.end_to_end.project import CHECKOUT

PAGE = (CHECKOUT / "docs" / "tutorial.md").read_text("utf-8")
PROGRAMS = {"python": [sys.executable], "trialgap": [sys.executable, "-m", "trialgap"]}


def output_of(command, folder):
    program, *arguments = shlex.split(command)
    done = subprocess.run(
        [*PROGRAMS[program], *arguments], cwd=folder, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return " ".join(done.stdout.split())


def edit_plan(path, text):
    """The page says that the lines without a comment are the draft's."""
    uncommented = re.sub(r"^.*#.*\n(?: *\{.*\n)?", "", text, flags=re.M)
    kept, draft = yaml.safe_load(uncommented), yaml.safe_load(path.read_text("utf-8"))
    for section in ("trials", "analyses"):
        for name, keys in kept[section].items():
            assert keys.items() <= draft[section][name].items()
    path.write_text(text, "utf-8")


def test_each_step_gives_what_the_page_shows(tmp_path):
    for language, text in re.findall(r"^```(\w+)\n(.*?)^```", PAGE, re.S | re.M):
        if language == "yaml":
            edit_plan(tmp_path / "config.yaml", text)
            continue
        for line in text.splitlines():
            if language == "sh" or line.startswith("$ "):
                printed = output_of(line.removeprefix("$ "), tmp_path)
            elif line != "...":
                assert " ".join(line.split()) in printed
    assert "The replay reproduces" in printed

    files = [tmp_path / name for name in re.findall(r"`(reports/.*?)`", PAGE)]
    assert all(file.is_file() for file in files)
    table = next(file for file in files if file.suffix == ".rtf").read_text("ascii")
    cells = re.findall(r"(?<=\| )[−(\d][^|]*\.[^|]*?(?= \|)", PAGE)
    assert len(cells) == 6
    assert all(cell in re.sub(r"\\u8722 ?\?", "−", table) for cell in cells)
