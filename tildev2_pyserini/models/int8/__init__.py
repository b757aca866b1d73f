"""BERT in 8-bit integers on x86 CPUs, compiled for the CPU at hand."""
