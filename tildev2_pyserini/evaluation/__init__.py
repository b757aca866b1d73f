"""Measures, significance, experiments and reproduction. Internal."""
