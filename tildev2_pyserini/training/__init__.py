"""Training of TILDE and TILDEv2. Internal."""
