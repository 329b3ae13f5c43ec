"""The steady-state distribution of the virtual age, for observation that starts in service."""
