"""Maximum likelihood and its uncertainty, for anything that offers an `Objective`."""
