"""Sizes past which input is refused. Each is far above real use, and keeps memory bounded on a wrong file."""

MAX_RECORD_CHARS = 1 << 24  # a line, a CSV cell or a JSON record
MAX_ID_BYTES = 1024
MAX_TERM_BYTES = 255  # Lucene's tokenizers split a longer term in two
