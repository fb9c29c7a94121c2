"""Files in, measurements out: one module for each format."""
