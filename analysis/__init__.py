"""Small functions from labelled data to labelled data."""

from tracekit.analysis.channels import correlation
from tracekit.analysis.grouping import group_users

__all__ = ["correlation", "group_users"]
