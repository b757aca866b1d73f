"""Files that users bring and take. Internal."""
