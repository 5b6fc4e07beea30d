"""Single writes, the gate and feedback on an NI card."""

from contextlib import suppress
from typing import Any

import numpy as np
from nidaqmx.constants import AcquisitionType
from nidaqmx.stream_readers import AnalogMultiChannelReader
from nidaqmx.stream_writers import AnalogMultiChannelWriter
from numpy.typing import NDArray

from ..errors import DeviceError, DeviceUnavailableError, LinkLostError
from ..interface import Capabilities, Driver, Pair, Playback, PlaybackRequest
from .card import Card, inspect_card, optional
from .gate import Gate
from .playback import NiPlayback
from .session import Session
from .settings import NiSettings


class NiDriver(Driver):
    """Both axes share one task, because a card has one output timing engine."""

    _card: Card
    _gate: Gate

    def __init__(self, settings: NiSettings) -> None:
        self._settings = settings
        self._session: Session | None = None
        self._writer: Any = None
        self._playback: NiPlayback | None = None

    def open(self) -> Capabilities:
        self.close()
        session = self._session = Session(self._settings)
        self._gate = Gate(session)
        try:
            with session.advised():
                session.clear_leftovers()
                if self._settings.gate_line is not None:
                    self._gate.set(False)
                self._card = inspect_card(session)
                self._hold_outputs()
        except LinkLostError as error:
            raise DeviceUnavailableError(str(error)) from error
        return self._card.capabilities

    def write(self, volts: Pair) -> None:
        with self._open_session().advised():
            self._require_idle()
            if self._writer is None:
                self._hold_outputs()
            self._writer.write_one_sample(np.array(volts, float), self._settings.timeout_s)

    def close(self) -> None:
        session, self._session = self._session, None
        playback, self._playback, self._writer = self._playback, None, None
        if session is not None:
            try:
                if playback is not None:
                    with suppress(DeviceError):
                        playback.close()
            finally:
                session.close()

    def read_output(self) -> Pair | None:
        """Many multifunction cards can measure their own outputs through internal channels."""
        session = self._open_session()
        low, high = self._card.output_span

        def measure() -> Pair:
            with session.probe() as task:
                for output in self._settings.outputs:
                    internal = output.replace("/", "/_") + "_vs_aognd"
                    task.ai_channels.add_ai_voltage_chan(internal, min_val=low, max_val=high)
                # Noise can put a reading just past the end of the range, where no output can be.
                a, b = np.clip(self._read_pair(task), low, high).tolist()
            return a, b

        return optional(session, measure)

    def set_gate(self, on: bool) -> None:
        with self._open_session().advised():
            self._gate.set(on)

    def read_feedback(self) -> Pair:
        session = self._open_session()
        # The task lasts for one reading, so the inputs are free for the lab's own detectors.
        with session.advised(), session.probe() as task:
            session.add_feedback(task, self._card.input_span)
            signals = self._read_pair(task)
        a, b = np.multiply(signals, self._settings.feedback_scale).tolist()
        return a, b

    def coerce_rate(self, rate: float) -> float:
        session = self._open_session()
        with session.advised(), session.probe() as task:
            session.add_outputs(task, self._card.output_span)
            task.timing.cfg_samp_clk_timing(rate, sample_mode=AcquisitionType.CONTINUOUS)
            return float(task.timing.samp_clk_rate)

    def prepare(self, request: PlaybackRequest) -> Playback:
        session = self._open_session()
        self._require_idle()
        self._writer = None
        playback = self._playback = NiPlayback(
            session, self._card, self._gate, request, self.clock, self.read_output
        )
        playback.configure()
        return playback

    def _hold_outputs(self) -> None:
        """Start an on-demand task, which keeps other programs off the outputs and moves nothing."""
        session = self._open_session()
        task = session.new_task("outputs")
        session.add_outputs(task, self._card.output_span)
        task.start()
        writer = AnalogMultiChannelWriter(task.out_stream, auto_start=False)
        writer.verify_array_shape = False
        self._writer = writer

    def _read_pair(self, task: Any) -> NDArray[np.float64]:
        pair = np.empty(2)
        AnalogMultiChannelReader(task.in_stream).read_one_sample(pair, self._settings.timeout_s)
        return pair

    def _require_idle(self) -> None:
        if self._playback is not None and not self._playback.closed:
            if self._playback.has_started:
                raise DeviceError("the outputs are reserved by a waveform; close it first")
            self._playback.close()

    def _open_session(self) -> Session:
        if self._session is None:
            raise DeviceError("the NI card is not open")
        return self._session
