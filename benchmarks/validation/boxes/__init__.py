"""Particle-mesh boxes of galaxies, and their P and B. docs/boxes.md has the method."""
