"""Metrics of traces."""
