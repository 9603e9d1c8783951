"""The filter's step on an image with no scan: a multi-state constraint Kalman filter (MSCKF)."""
