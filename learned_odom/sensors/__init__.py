"""Measurements, message decoding, drivers' quirks and synchronisation."""
