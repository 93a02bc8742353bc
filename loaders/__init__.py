"""Where traces come from: one module per file format, and one per model in ``synthetic``."""
