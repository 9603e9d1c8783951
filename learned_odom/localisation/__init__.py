"""Finding the robot in a saved map, from the odometry's results. Nothing here acts on those."""
