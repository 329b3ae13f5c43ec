"""The public path of `Summary`."""

from imperfect.inference.summary import Summary

__all__ = ["Summary"]
