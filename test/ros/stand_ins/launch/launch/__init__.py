class LaunchContext:
    def __init__(self):
        self.launch_configurations = {}


class LaunchDescription:
    def __init__(self, initial_entities):
        self.entities = list(initial_entities)
        assert all(hasattr(entity, "execute") for entity in self.entities)
