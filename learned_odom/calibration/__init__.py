"""What is found out about the sensors on the way."""
