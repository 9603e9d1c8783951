"""The built-in networks as earlier designs had them, so that their weights still load."""
