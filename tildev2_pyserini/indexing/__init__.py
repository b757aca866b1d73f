"""From a corpus to an index folder. Internal."""
