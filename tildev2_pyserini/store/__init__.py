"""The index folder: manifest, forward store, commits. Internal."""
