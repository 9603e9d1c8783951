"""An hour of a simulated robot on the live nodes, with seeded faults."""
