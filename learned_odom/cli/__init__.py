"""The learned-odom command."""
