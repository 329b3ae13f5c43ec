"""Factors on the intensity: covariates and frailty."""
