"""What a trace is, how it is stored and chunked, and operations from traces to traces."""
