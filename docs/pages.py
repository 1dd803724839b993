"""Runs the code of the manual's pages. As a script, it renews their pictures: `make pictures`."""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib

DOCS = Path(__file__).absolute().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
UNDECIDED = 5  # the exit status


def blocks(page, languages):
    """The language and the text of each of its fenced blocks in those `languages`."""
    return re.findall(rf"```({languages})\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def steps(page):
    """Its Python; in a tutorial, also its commands, and its edits of the study."""
    return blocks(page, "python|sh|toml" if page.stem.startswith("tutorial") else "python")


def pictures(page):
    """Those that its code should make. The charts are made by `benchmarks/figures.py`."""
    shown = re.findall(r"\]\(pictures/(.*?)\)", page.read_text("utf-8"))
    return shown if steps(page) else []


def run(page, folder):
    """Take its steps in `folder`, beside the tutorials' tables, and return what they print."""
    matplotlib.use("agg")
    shutil.copytree(DOCS.parent / "examples" / "tutorial", folder, dirs_exist_ok=True)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    shell, scope = {"env": {**os.environ, "PATH": path}, "encoding": "utf-8"}, {}
    with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
        for language, text in steps(page):
            if language == "python":
                exec(text, scope)
            elif language == "sh":
                line = ["sh", "-ec", text]
                done = subprocess.run(line, stdout=subprocess.PIPE, check=False, **shell)
                assert done.returncode in (0, UNDECIDED), text
                print(done.stdout)
            else:
                _edit(Path("study.toml"), text)
    return printed.getvalue()


def _edit(study, text):
    """A block of one line replaces that key's line, and any other the whole file."""
    if text.count("\n") == 1:
        text = re.sub(rf"(?m)^{text.split()[0]} = .*\n", text, study.read_text("utf-8"))
    study.write_text(text, "utf-8")


def photograph(report, picture):
    browser = ["chromium", "--headless", "--no-sandbox", "--hide-scrollbars"]
    options = [f"--screenshot={picture}", "--window-size=1040,820", report.as_uri()]
    subprocess.run([*browser, *options], check=True, capture_output=True)


if __name__ == "__main__":
    for page in [DOCS / name for name in sys.argv[1:]] or filter(pictures, PAGES):
        with tempfile.TemporaryDirectory() as scratch:
            print(f"{page.name}\n{run(page, Path(scratch))}")
            if (report := Path(scratch, "results", "report.html")).exists():
                photograph(report, Path(scratch, "report.png"))
            for name in pictures(page):
                shutil.copy(Path(scratch, name), DOCS / "pictures")
