"""Fits, their uncertainty, their words and their files."""
