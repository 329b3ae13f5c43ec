"""The parametric bootstrap: logs like the one that was fitted, and their fits."""
