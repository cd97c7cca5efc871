"""The lake on disk. Internal: programs use `ephyslake.open_lake`."""
