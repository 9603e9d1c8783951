class DeclareLaunchArgument:
    def __init__(self, name, *, default_value, description, choices=None):
        assert all(isinstance(text, str) for text in (name, default_value, description))
        assert choices is None or default_value in choices
        self.name, self.description = name, description
        self._default, self._choices = default_value, choices

    def execute(self, context):
        value = context.launch_configurations.setdefault(self.name, self._default)
        if self._choices is not None and value not in self._choices:
            raise SystemExit(f'Argument "{self.name}" provided value "{value}" is not valid.')


class OpaqueFunction:
    def __init__(self, *, function):
        self._function = function

    def execute(self, context):
        actions = self._function(context)
        assert isinstance(actions, list)
        return actions


class Shutdown:
    pass
