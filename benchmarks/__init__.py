"""Speed targets, each measured as a ratio to a reference in the same run."""
