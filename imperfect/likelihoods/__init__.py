"""How a process was observed, and the likelihood of that."""
