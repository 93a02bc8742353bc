"""The replay engine: schedulers decide, the referee scores."""
