"""The channel to NI's gRPC device server."""

from collections.abc import Callable
from typing import Any

import grpc

_OPTIONS = [
    ("grpc.max_receive_message_length", -1),
    ("grpc.max_send_message_length", -1),
    # An instrument is reached directly, whatever web proxy the computer has.
    ("grpc.enable_http_proxy", 0),
    # After a break, reconnect promptly, and do not inherit another channel's back-off.
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
]


class _Deadline(grpc.UnaryUnaryClientInterceptor):  # type: ignore[misc]
    """nidaqmx sets no deadline, so a silent server would block us for ever."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds

    def intercept_unary_unary(self, proceed: Callable[..., Any], details: Any, request: Any) -> Any:
        card_may_wait = max(getattr(request, "timeout", 0.0), 0.0)
        return proceed(details._replace(timeout=self._seconds + card_may_wait), request)


def connect(server: str, timeout: float) -> Any:
    return grpc.intercept_channel(grpc.insecure_channel(server, _OPTIONS), _Deadline(timeout))
