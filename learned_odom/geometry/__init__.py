"""SO(3) and SE(3) on arrays. A transform is named T_target_source."""
