"""The referees, which check a decision and score it on the true channel."""
