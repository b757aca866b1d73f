"""The only package that touches the JVM. Internal."""
