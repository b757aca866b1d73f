"""What the verbs share. Internal."""
