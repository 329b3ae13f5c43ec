"""What happens from a state onward: the common ground of steady states, forecasts and policies."""
