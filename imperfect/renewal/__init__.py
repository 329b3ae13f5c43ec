"""Equations for a virtual age: expected counts and stationary laws."""
