"""Seeded procedural worlds, motions and sensors."""
