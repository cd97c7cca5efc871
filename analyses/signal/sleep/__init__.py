"""What the detectors of sleep events share: where to search, the search in blocks, and its result."""
