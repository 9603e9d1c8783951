"""The odometry step: filter, local map, registration and health."""
