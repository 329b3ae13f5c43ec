"""The public path of `Summary`."""

from imperfect.inference.base import Summary

__all__ = ["Summary"]
