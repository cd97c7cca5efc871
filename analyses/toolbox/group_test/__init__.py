"""A test over people of any result, corrected for its many cells."""
