class LaunchConfiguration:
    def __init__(self, variable_name):
        assert isinstance(variable_name, str)
        self._name = variable_name

    def perform(self, context):
        return context.launch_configurations[self._name]
