"""What the networks see. Training and inference share this code."""
