"""Moving systems on in time, under any dynamics."""
