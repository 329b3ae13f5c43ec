"""Coverage of intervals and size of tests, measured by simulation."""
