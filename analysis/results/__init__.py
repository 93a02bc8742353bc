"""Metrics of results, and tables that compare them."""
