"""The only package that touches the JVM. Internal."""

K1, B = 0.9, 0.4  # Anserini's BM25
