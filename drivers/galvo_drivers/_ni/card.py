"""Asks a card what it can do. Nothing here reserves an output or changes one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from nidaqmx import errors
from nidaqmx.constants import AcquisitionType, TaskMode, TriggerUsage

from ..errors import DeviceError, LinkLostError
from ..interface import Capabilities, ClockedOutput, Pair
from .advice import is_unimplemented
from .session import Session
from .settings import device_of

Answer = TypeVar("Answer")

_MODEST_RATE = 100.0


@dataclass(frozen=True)
class Card:
    capabilities: Capabilities
    output_span: Pair
    input_span: Pair
    clock_terminal: str


def optional(session: Session, question: Callable[[], Answer]) -> Answer | None:
    """The answer, or None if this card does not have one. A lost link is still an error."""
    try:
        with session.advised():
            return question()
    except DeviceError as error:
        cause = error.__cause__
        unanswerable = isinstance(cause, errors.DaqError) and not isinstance(error, LinkLostError)
        if unanswerable or (isinstance(cause, Exception) and is_unimplemented(cause)):
            return None
        raise


def inspect_card(session: Session) -> Card:
    settings = session.settings
    device = session.device(settings.outputs[0])
    output_span = input_span = _widest(device.ao_voltage_rngs, settings.outputs[0])
    if settings.feedback_inputs is not None:
        first = settings.feedback_inputs[0]
        input_span = _widest(session.device(first).ai_voltage_rngs, first)
        with session.probe() as task:
            session.add_feedback(task, input_span)
    clocked, terminal = None, ""
    if optional(session, lambda: device.ao_samp_clk_supported):
        clocked, terminal = _inspect_clock(session, device, output_span, input_span)
    product = optional(session, lambda: device.product_type) or "NI card"
    capabilities = Capabilities(
        volt_ranges=(output_span, output_span),
        gate=settings.gate_line is not None,
        feedback=settings.feedback_inputs is not None,
        clocked=clocked,
        description=f"{product} ({device.name})",
    )
    return Card(capabilities, output_span, input_span, terminal)


def _inspect_clock(
    session: Session, device: Any, output_span: Pair, input_span: Pair
) -> tuple[ClockedOutput, str]:
    settings = session.settings
    with session.probe() as task:
        session.add_outputs(task, output_span)
        task.timing.cfg_samp_clk_timing(_MODEST_RATE, sample_mode=AcquisitionType.CONTINUOUS)
        output_rate = optional(session, lambda: task.timing.samp_clk_max_rate) or device.ao_max_rate
        terminal = optional(session, lambda: task.timing.samp_clk_term)
    terminal = terminal or f"/{device_of(settings.outputs[0])}/ao/SampleClock"

    def rate_on_output_clock(add_channels: Callable[[Any], None]) -> float:
        with session.probe() as task:
            add_channels(task)
            task.timing.cfg_samp_clk_timing(
                _MODEST_RATE, source=terminal, sample_mode=AcquisitionType.CONTINUOUS
            )
            task.control(TaskMode.TASK_VERIFY)
            return optional(session, lambda: task.timing.samp_clk_max_rate) or output_rate

    gate_rate = feedback_rate = None
    if settings.gate_line is not None:
        gate_rate = optional(session, lambda: rate_on_output_clock(session.add_gate))
    if settings.feedback_inputs is not None:
        feedback_rate = optional(
            session, lambda: rate_on_output_clock(lambda t: session.add_feedback(t, input_span))
        )
    clocked = ClockedOutput(
        max_rate=min(rate for rate in (output_rate, gate_rate, feedback_rate) if rate),
        gate=gate_rate is not None,
        feedback=feedback_rate is not None,
        start_trigger=TriggerUsage.START in (optional(session, lambda: device.ao_trig_usage) or ()),
        clock_out=bool(optional(session, lambda: device.terminals)),
    )
    return clocked, terminal


def _widest(ends: list[float], channel: str) -> Pair:
    spans = list(zip(ends[::2], ends[1::2], strict=True))
    if not spans:
        raise DeviceError(f"{channel} is not a voltage channel; name another device in the profile")
    return max(spans, key=lambda span: span[1] - span[0])
