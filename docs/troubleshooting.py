"""Writes the tables of troubleshooting.md from the catalogue of checks: `make troubleshooting`."""

from pathlib import Path

from bayesrisk.checks.catalogue import TOPICS

PAGE = Path(__file__).with_suffix(".md")
START = "<!-- From bayesrisk/checks, by `make troubleshooting`. -->\n"
END = "<!-- The rest is written by hand. -->\n"


def row(check):
    verdict = "yes" if check.fails is True else check.fails or "no"
    cells = f"{check.when} {check.reason}".strip(), verdict, check.remedy or "Nothing."
    return f"| `{check.code}` | " + " | ".join(cells).format(**check.limits) + " |\n"


def page():
    """The page as it should be."""
    heading = "| code | when, and why | fails | what to do |\n| --- | --- | --- | --- |\n"
    tables = [
        f"## {title}\n\n{heading}{''.join(map(row, checks))}\n" for title, checks in TOPICS.items()
    ]
    text = PAGE.read_text(encoding="utf-8")
    return text[: text.index(START)] + f"{START}\n{''.join(tables)}" + text[text.index(END) :]


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
