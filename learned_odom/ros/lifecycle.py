"""The managed node through which a lifecycle manager turns the odometry on and off."""

from collections.abc import Callable
from functools import partial
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn

from learned_odom.ros.inference_node import InferenceNode


class ManagedNode(LifecycleNode):  # type: ignore[misc]
    """It appears once the odometry is warm, so no transition outlasts a manager's patience.

    After a respawn it returns to its last state by itself. A manager that holds no bond with it
    does not know that it was gone.
    """

    def __init__(self, odometry: InferenceNode) -> None:
        super().__init__("learned_odom")
        self._odometry = odometry
        service = next(each for each in self.services if each.srv_type is ChangeState)
        service.callback = partial(self._on_request, service.callback)
        state = odometry.resume.lifecycle()
        if state in ("inactive", "active"):
            self.trigger_configure()
        if state == "active":
            self.trigger_activate()
        if state == "finalized":
            self.trigger_shutdown()

    def _on_request(self, change: Callable[[Any, Any], Any], request: Any, response: Any) -> Any:
        """rclpy lets an invalid transition's error end the executor, and has no public state."""
        wanted, machine = request.transition, self._state_machine
        valid = {number: label for number, label, *_ in machine.available_transitions}
        if wanted.label in valid.values() if wanted.label else wanted.id in valid:
            return change(request, response)
        self.get_logger().warning(
            f"The transition {wanted.label or wanted.id} is refused, since the node is "
            f"{machine.current_state[1]}. It can now: {', '.join(valid.values()) or 'nothing'}."
        )
        response.success = False
        return response

    def _enter(self, state: str) -> Any:
        self._odometry.is_active = state == "active"
        self._odometry.resume.keep_lifecycle(state)
        return TransitionCallbackReturn.SUCCESS

    def on_configure(self, _: Any) -> Any:
        return self._enter("inactive")

    def on_activate(self, _: Any) -> Any:
        return self._enter("active")

    on_deactivate = on_configure

    def on_cleanup(self, _: Any) -> Any:
        self._odometry.requests.reset()
        return self._enter("unconfigured")

    def on_shutdown(self, _: Any) -> Any:
        return self._enter("finalized")

    def close(self) -> None:
        """It has no threads."""
