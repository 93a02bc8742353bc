"""Where names meet the engine: replaying, finding and checking schedulers."""
