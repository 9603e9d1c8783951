"""What the two camera and IMU networks share."""
