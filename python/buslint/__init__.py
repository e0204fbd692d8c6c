"""Checks bus traffic with the buslint binary, which this package holds."""

from ._command import Error, Options, check
from ._listener import Listener
from ._report import Finding, Report, Verdict

__all__ = ["Error", "Finding", "Listener", "Options", "Report", "Verdict", "check"]
