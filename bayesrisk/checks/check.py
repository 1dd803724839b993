"""`Check`: the code, thresholds and messages of one test of a result."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, TypeAlias

from bayesrisk.findings import Finding

Topic: TypeAlias = Literal[
    "Measurements of the inputs",
    "The runs",
    "Gaps among the runs",
    "Inference",
    "The fit",
    "Several fidelities",
    "Your own PyMC model",
    "The tail",
    "Importance sampling",
    "Sobol indices",
    "Risk surfaces",
    "Decisions",
    "Studies and simulators",
]
_TOPICS: dict[str, Topic] = {}  # of the checks declared so far, by code


@dataclass(frozen=True, eq=False)
class Check:
    """The declaration of one test of runs, a fit or an estimate: its thresholds and its messages.

    Each is a constant, named as its `code` in capitals, in the module that applies the test. Every
    text is a format string, which may name any of `limits`; `when` or `fails` must name each of
    them, and `reason` explain them.

    Attributes
    ----------
    code : str
        Its name for users' programs. A released code is never changed or used for something else.
    topic : str
        Its section of the troubleshooting page.
    when : str
        What sets it off, for the manual.
    limits : mapping
        Its thresholds, which only the code that applies the check reads. Where a check reports a
        choice that the model made, they are taken from the code that made it.
    reason : str
        Why the thresholds are what they are.
    fails : bool or str
        Whether it makes a result unreliable; or, as text, the condition under which it does.
    message : str
        What was seen. It may also name the details that are passed to `finding`.
    remedy : str
        What to do about it; empty for a mere note.
    """

    code: str
    _: KW_ONLY
    topic: Topic
    when: str
    limits: Mapping[str, float] = field(default_factory=dict)
    reason: str = ""
    fails: bool | str
    message: str
    remedy: str

    def __post_init__(self) -> None:
        _TOPICS[self.code] = self.topic

    def finding(self, *, failed: bool | None = None, **details: object) -> Finding:
        """The `Finding` that this check gives, with `details` filled into its message.

        `failed` says whether the result is unreliable. Pass it exactly when this check's `fails` is
        text that describes a condition, and not a bool.
        """
        assert (failed is not None) == isinstance(self.fails, str), self.code
        text = f"{self.message} {self.remedy}".strip().format(**self.limits, **details)
        return Finding(text, bool(self.fails if failed is None else failed), self.code)


def is_about_runs(finding: Finding) -> bool:
    """Whether its check is one that further runs may satisfy."""
    return _TOPICS.get(finding.code) in ("The runs", "Gaps among the runs", "The fit", "The tail")
