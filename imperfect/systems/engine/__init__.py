"""What the two simulators share: memory, the agenda, sampling, gauges and the driver."""
