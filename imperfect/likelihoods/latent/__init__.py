"""Likelihoods in which the virtual age is not known: hidden repairs, or a start in service."""
