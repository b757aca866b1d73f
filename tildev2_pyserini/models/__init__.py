"""The query tokenizer, TILDE and TILDEv2. Internal."""
