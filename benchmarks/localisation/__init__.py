"""Localisation in a saved map."""
