"""Running schedulers on traces: one replay, or a whole study."""
