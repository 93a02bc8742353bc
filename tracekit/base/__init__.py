"""Errors, limits, settings, array types, files, text, progress and plug-ins. No radio."""
