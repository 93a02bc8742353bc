"""Recordings and surveys of real channels."""
