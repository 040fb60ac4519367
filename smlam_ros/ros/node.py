"""The SLAM node: its lifecycle, parameters and services."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.srv import GetMap
from rcl_interfaces.msg import SetParametersResult
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.parameter import Parameter
from std_srvs.srv import Empty, SetBool, Trigger

from ..errors import SmlamError
from ..sensing.inputs import Transform
from ..settings import DESCRIPTIONS, Settings
from .bond import Heartbeat
from .outputs import Outputs
from .parameters import declare_settings
from .session import Session
from .transforms import Listener

_CHANGEABLE = ("mode", "map_file", "save_file")  # while the node is configured
_SHUTDOWNS = {
    "inactive": Transition.TRANSITION_INACTIVE_SHUTDOWN,
    "active": Transition.TRANSITION_ACTIVE_SHUTDOWN,
}


class SmlamNode(LifecycleNode):  # type: ignore[misc]
    finished = False

    def __init__(self) -> None:
        super().__init__("smlam")
        self._settings = declare_settings(self, Settings)
        self._session: Session | None = None
        self._failure = ""
        self._outputs = Outputs(self)
        own = self._outputs.broadcaster, *self._outputs.spare_broadcasters
        self._tf, self._heartbeat = Listener(self, self._on_link, *own), Heartbeat(self)
        changer = next(service for service in self.services if service.srv_type is ChangeState)
        changer.callback = functools.partial(self._on_change_state, changer.callback)
        self.add_on_set_parameters_callback(self._on_parameters)
        self._serve(Trigger, "save_map", lambda session, _: session.save())
        self._serve(Trigger, "save_report", lambda session, _: session.save_report())
        self._serve(Trigger, "load_map", self._load_map)
        self._serve(Trigger, "reset_map", self._reset_map)
        self._serve(SetBool, "set_mapping", self._set_mapping)
        self._serve(Empty, "reinitialize_global_localization", self._relocate)
        self.create_service(GetMap, "dynamic_map", self._on_dynamic_map)
        if self._settings.autostart:
            if self.trigger_configure() != TransitionCallbackReturn.SUCCESS:
                raise SmlamError(self._failure or "the node cannot be configured")
            if self.trigger_activate() != TransitionCallbackReturn.SUCCESS:
                raise SmlamError("the node cannot be activated")

    def on_configure(self, _: Any) -> Any:
        try:
            self._session = Session(self, self._settings, self._outputs, self._tf)
        except SmlamError as error:
            self._failure = str(error)
            if not self._settings.autostart or self.executor:
                self.get_logger().error(self._failure)
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, _: Any) -> Any:
        assert self._session is not None
        self._session.activate()
        if not self._settings.autostart:
            self._heartbeat.start()
        self.get_logger().info(f"active, in mode {self._settings.mode}")
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, _: Any) -> Any:
        assert self._session is not None
        self._session.deactivate()
        self._heartbeat.stop()
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, _: Any) -> Any:
        ended = self._end_session(must=False)
        return TransitionCallbackReturn.SUCCESS if ended else TransitionCallbackReturn.FAILURE

    def on_error(self, _: Any) -> Any:
        self._end_session(must=True)
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error

    def close(self) -> None:
        """End for good. If the map cannot go to `save_file`, raise and say where it went."""
        session, self._session = self._session, None
        self._heartbeat.stop()
        if session is not None:
            session.close(must=True)

    def _end_session(self, must: bool) -> bool:
        try:
            if self._session is not None:
                self._session.close(must)
        except SmlamError as error:
            self.get_logger().error(str(error))
            if not must:
                return False
        self._session = None
        self._heartbeat.stop()
        return True

    def _on_change_state(self, change: Callable[..., Any], request: Any, response: Any) -> Any:
        """Refuse what rclpy cannot: it raises on an invalid transition, and always shuts down."""
        state, asked = self._state_machine.current_state[1], request.transition
        shutdown = asked.label == "shutdown" if asked.label else asked.id == _SHUTDOWNS.get(state)
        if shutdown and not self._end_session(must=False):
            return response
        try:
            return change(request, response)
        except rclpy_implementation.RCLError:
            managed = asked.id == Transition.TRANSITION_CONFIGURE and state == "active"
            hint = "; under a lifecycle manager, set autostart: false" * managed
            self.get_logger().error(f"transition {asked.id} is not possible while {state}{hint}")
            return response

    def urgent_subscriptions(self) -> list[Any]:
        return self._session.urgent_subscriptions() if self._session else []

    def _on_link(self, link: Transform) -> None:
        if self._session is not None:
            self._session.take(link)

    def _on_parameters(self, parameters: list[Any]) -> Any:
        changes: dict[str, Any] = {
            p.name: () if p.value is None else p.value for p in parameters if p.name in DESCRIPTIONS
        }
        try:
            settings = dataclasses.replace(self._settings, **changes)
            if self._session is not None:
                if fixed := [name for name in changes if name not in _CHANGEABLE]:
                    raise SmlamError(
                        f"{fixed[0]} can be set only at the start or while the node is unconfigured"
                    )
                self._session.pipeline.set_mode(settings.mode)
                self._session.settings = settings
        except SmlamError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._settings = settings
        return SetParametersResult(successful=True)

    def _serve(self, kind: Any, name: str, action: Callable[[Session, Any], str]) -> None:
        def respond(request: Any, response: Any) -> Any:
            try:
                if self._session is None:
                    raise SmlamError("the node is not configured")
                success, message = True, action(self._session, request)
                self.get_logger().info(message)
            except SmlamError as error:
                success, message = False, str(error)
                self.get_logger().error(f"{name}: {message}")
            if kind is not Empty:
                response.success, response.message = success, message
            return response

        self.create_service(kind, name, respond)

    def _on_dynamic_map(self, _: Any, response: Any) -> Any:
        if self._outputs.last_grid is None:
            self.get_logger().warning("dynamic_map: there is no grid yet, so the answer is empty")
        else:
            response.map = self._outputs.last_grid
        return response

    def _load_map(self, session: Session, _: Any) -> str:
        if not (name := self._settings.map_file):
            raise SmlamError("set the parameter map_file to the map to load")
        before = session.replace_map(name)
        return f"{session.pipeline.estimator.size} landmarks are loaded from {name}{before}"

    def _reset_map(self, session: Session, _: Any) -> str:
        return "the map is empty, and begins where the vehicle stands" + session.replace_map("")

    def _set_mapping(self, _: Session, request: Any) -> str:
        mode = "slam" if request.data else "localization"
        result = self.set_parameters([Parameter("mode", value=mode)])[0]
        if not result.successful:
            raise SmlamError(result.reason)
        return f"the mode is {mode}"

    def _relocate(self, session: Session, _: Any) -> str:
        session.pipeline.relocate()
        return "searching the whole map"
