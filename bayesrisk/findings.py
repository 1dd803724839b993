"""What a check found, and whether that makes a result unreliable. The checks are in `checks/`."""

import html
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace

UNKNOWN_CODE = "unknown"


class BayesriskWarning(UserWarning):
    """The category under which findings are also raised as Python warnings."""


@dataclass(frozen=True)
class Finding:
    """What one check found.

    Attributes
    ----------
    message : str
        What was seen, and what to do. Its words may change between releases.
    failed : bool
        Whether it makes the result unreliable.
    code : str
        The check's name on the troubleshooting page, which stays the same.
    """

    message: str
    failed: bool = False
    code: str = UNKNOWN_CODE


def concerning(subject: str, findings: Iterable[Finding]) -> list[Finding]:
    """The findings, each saying that it is about `subject`."""
    return [replace(finding, message=f"{subject}: {finding.message}") for finding in findings]


def failed_first(findings: Iterable[Finding]) -> list[Finding]:
    """The findings in the order in which they are shown: failed checks first."""
    return sorted(findings, key=lambda finding: not finding.failed)


class Checked:
    """A mixin that derives `reliable` and `warnings` from a result's `findings`."""

    findings: tuple[Finding, ...]

    @property
    def reliable(self) -> bool:
        """False when a check failed; `warnings` says which."""
        return not any(finding.failed for finding in self.findings)

    @property
    def warnings(self) -> list[str]:
        """What the checks found and what to do about it, failed checks first."""
        return [finding.message for finding in failed_first(self.findings)]

    @property
    def _verdict(self) -> str:
        return "reliable" if self.reliable else "NOT RELIABLE"

    def _printed(self, *lines: str) -> str:
        """A result's printed text: the `lines` that are not empty, and then its warnings."""
        return "\n".join([*filter(None, lines), *(f"  - {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        """For notebooks: the printed form, with long warnings wrapped and the verdict in colour."""
        colour = "#009e73" if self.reliable else "#d55e00"
        style = f"white-space: pre-wrap; border-left: 4px solid {colour}; padding-left: 0.7em"
        return f'<pre style="{style}">{html.escape(repr(self))}</pre>'


_GATHERING: ContextVar[tuple[str, list[Finding]] | None] = ContextVar("gathering", default=None)


def announce(
    findings: Iterable[Finding], stacklevel: int = 3, *, known: Collection[Finding] = ()
) -> None:
    """Raise findings as warnings, so that a script that never reads `.warnings` shows them.

    Those that are `known` have been raised before, and are left out.
    """
    for finding in dict.fromkeys(each for each in findings if each not in known):
        gathering = _GATHERING.get()
        if gathering and finding.code == gathering[0]:
            gathering[1].append(finding)
        else:
            warnings.warn(finding.message, BayesriskWarning, stacklevel=stacklevel)


@contextmanager
def gathered(code: str) -> Iterator[list[Finding]]:
    """Yield a list that gets the block's findings of one check, which then raise no warning."""
    findings: list[Finding] = []
    token = _GATHERING.set((code, findings))
    try:
        yield findings
    finally:
        _GATHERING.reset(token)


@contextmanager
def unannounced() -> Iterator[None]:
    """Silence `BayesriskWarning` in the block, for findings that are shown in another way."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BayesriskWarning)
        yield
