"""Tests: of simpler models, of fit, and of trend."""
