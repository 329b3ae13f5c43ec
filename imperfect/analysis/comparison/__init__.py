"""Ranking models on one log."""
