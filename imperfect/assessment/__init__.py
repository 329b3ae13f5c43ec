"""The usual questions about a log, answered in plain words."""
