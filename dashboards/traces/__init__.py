"""The trace viewer: what to read for a window, how it is drawn, and its controls."""
