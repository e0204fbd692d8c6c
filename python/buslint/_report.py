"""What a check found."""

from dataclasses import dataclass, fields
from typing import Any, Literal

Verdict = Literal["pass", "fail", "inconclusive"]


@dataclass(frozen=True)
class Finding:
    """The main keys of a finding in the JSON report."""

    rule: str
    severity: Literal["error", "warning", "info"]
    frame: int
    time_ns: int
    interface: str | None
    id: int | None
    node: int | None
    name: str | None
    message: str


class Report(str):
    """The text report, with its results. It is a string, as pytest cuts any other message of an `assert` short."""

    verdict: Verdict
    json: list[dict[str, Any]]
    """The JSON report on each capture."""
    stderr: str
    """The binary's notes and warnings, such as those about a DBC."""

    @property
    def passed(self) -> bool:
        return self.verdict == "pass"

    @property
    def findings(self) -> list[Finding]:
        keys = [field.name for field in fields(Finding)]
        return [Finding(**{key: found[key] for key in keys}) for report in self.json for found in report["findings"]]

    def __bool__(self) -> bool:
        """So that `assert report` does not pass a failure."""
        return self.passed
