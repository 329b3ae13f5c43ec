"""Statistics of repairable systems."""

from imperfect.errors import ImperfectError, LogError
from imperfect.logs import Log, read_log

__all__ = ["ImperfectError", "Log", "LogError", "read_log"]
