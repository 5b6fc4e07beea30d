"""A clocked waveform on an NI card, streamed without regeneration."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np
from nidaqmx import errors
from nidaqmx.constants import AcquisitionType, RegenerationMode, Signal
from nidaqmx.stream_readers import AnalogMultiChannelReader
from nidaqmx.stream_writers import AnalogMultiChannelWriter
from numpy.typing import NDArray

from ..errors import DeviceError, UnderflowError
from ..interface import Clock, Pair, Playback, PlaybackRequest
from .card import Card, optional
from .gate import Gate
from .session import Session, ending_early
from .settings import device_of

_BLOCK = 131_072
"""Samples per call. It keeps a message under the 4 MiB that gRPC allows by default."""
_SMALLEST_BUFFER = 32_768
"""Room for several times a card's own FIFO, which fills from the buffer the moment it starts."""


class NiPlayback(Playback):
    """The gate and the feedback follow the output's clock, so they start first."""

    def __init__(
        self,
        session: Session,
        card: Card,
        gate: Gate,
        request: PlaybackRequest,
        clock: Clock,
        read_output: Callable[[], Pair | None],
    ) -> None:
        self.closed = False
        self._session, self._card, self._gate, self._request = session, card, gate, request
        self._clock, self._read_output = clock, read_output
        self._settings = session.settings
        capacity = max(round(self._settings.buffer_s * request.rate), _SMALLEST_BUFFER)
        self._capacity = min(capacity, request.samples or capacity)
        self._output: Any = None
        self._input: Any = None
        self._written = self._played = self._read = 0
        self._started_at: float | None = None
        self._served_at = clock.now()
        self._longest_neglect = 0.0
        self._in_flight: deque[tuple[int, NDArray[np.float64]]] = deque()
        self._left_at: Pair | None = None

    @property
    def has_started(self) -> bool:
        return self._started_at is not None

    def configure(self) -> None:
        session, request = self._session, self._request
        with session.advised():
            output = self._output = session.new_task("outputs")
            session.add_outputs(output, self._card.output_span)
            self._set_timing(output, source="")
            self._set_streaming(output)
            if request.start_trigger is not None:
                terminal = self._terminal(request.start_trigger)
                output.triggers.start_trigger.cfg_dig_edge_start_trig(terminal)
            if request.clock_out is not None:
                terminal = self._terminal(request.clock_out)
                output.export_signals.export_signal(Signal.SAMPLE_CLOCK, terminal)
            if request.gate:
                gate_task = self._gate.hand_to_clock()
                self._set_timing(gate_task, self._card.clock_terminal)
                self._set_streaming(gate_task)
            if request.feedback:
                self._input = session.new_task("feedback")
                session.add_feedback(self._input, self._card.input_span)
                self._set_timing(self._input, self._card.clock_terminal)
                room = 4 * self._capacity
                self._input.in_stream.input_buf_size = min(room, request.samples or room)

    def room(self) -> int:
        return self._capacity - (self._written - self.played())

    def write(self, volts: NDArray[np.float64], gate: NDArray[np.bool_] | None) -> None:
        writer = AnalogMultiChannelWriter(self._output.out_stream, auto_start=False)
        writer.verify_array_shape = False
        with self._advised():
            for start in range(0, len(volts), _BLOCK):
                # Always a copy: the C driver takes only writable arrays, a row per channel.
                block = np.array(volts[start : start + _BLOCK].T, dtype=float, order="C")
                count = block.shape[1]
                if gate is not None and self._request.gate:
                    self._gate.queue(gate[start : start + _BLOCK], self._time_for(count))
                self._in_flight.append((self._written, block))
                taken = writer.write_many_sample(block, self._time_for(count))
                self._written += taken
                if taken != count:
                    raise DeviceError(
                        f"the card took {taken} of {count} samples, {self._written} in all; "
                        "lower the sample rate and run the path again"
                    )

    def start(self) -> None:
        with self._advised():
            for follower in (self._gate.clocked_task, self._input):
                if follower is not None:
                    follower.start()
            self._started_at = self._clock.now()
            self._output.start()

    def played(self) -> int:
        if self._started_at is None or self._output is None:
            return self._played
        samples = self._request.samples
        with self._advised():
            # Asking whether a task is done raises whatever error has stopped it.
            if self._gate.clocked_task is not None:
                self._gate.clocked_task.is_task_done()
            if self._output.is_task_done() and samples is not None:
                self._played = samples
            else:
                generated = self._output.out_stream.total_samp_per_chan_generated
                self._played = generated if samples is None else min(generated, samples - 1)
        while len(self._in_flight) > 1 and self._in_flight[1][0] < self._played:
            self._in_flight.popleft()
        return self._played

    def read_feedback(self) -> NDArray[np.float64]:
        blocks = [np.empty((0, 2))]
        reader = AnalogMultiChannelReader(self._input.in_stream)
        reader.verify_array_shape = False
        with self._advised():
            while count := min(self._played - self._read, _BLOCK):
                block = np.empty((2, count))
                reader.read_many_sample(block, count, self._time_for(count))
                self._read += count
                blocks.append(block.T)
        return np.concatenate(blocks) * self._settings.feedback_scale

    def close(self) -> Pair | None:
        # Until every step has worked, a repeat must try again: returning says that it is dark.
        if not self.closed:
            with self._session.advised(), ExitStack() as steps:
                # These run from last to first, each even if one before it fails.
                steps.callback(self._release, "feedback")
                steps.callback(self._release, "outputs")
                steps.callback(self._stop_output)
                if self._request.gate:
                    self._gate.set(False)
            self.closed = True
            if self._played != self._request.samples:
                # A reading beats the card's count, which on some cards runs ahead of the output.
                self._left_at = self._read_output() or self._left_at
        return self._left_at

    def _stop_output(self) -> None:
        output, self._output = self._output, None
        if output is None or self._started_at is None:
            return
        # Stopping repeats the error, if any, that has already stopped the task.
        with suppress(errors.DaqError), ending_early():
            output.stop()
        count: int | None = self._played
        if count != self._request.samples:
            stream = output.out_stream
            count = optional(self._session, lambda: stream.total_samp_per_chan_generated)
        if count and count >= self._played:
            for first, block in self._in_flight:
                if first < count <= first + block.shape[1]:
                    a, b = block[:, count - 1 - first].tolist()
                    self._left_at = a, b

    def _release(self, role: str) -> None:
        with suppress(errors.DaqError):
            self._session.release(role)

    def _set_timing(self, task: Any, source: str) -> None:
        samples = self._request.samples
        task.timing.cfg_samp_clk_timing(
            self._request.rate,
            source=source,
            sample_mode=AcquisitionType.CONTINUOUS if samples is None else AcquisitionType.FINITE,
            samps_per_chan=samples or self._capacity,
        )

    def _set_streaming(self, task: Any) -> None:
        task.out_stream.regen_mode = RegenerationMode.DONT_ALLOW_REGENERATION
        task.out_stream.output_buf_size = self._capacity

    def _terminal(self, name: str) -> str:
        """Complete a name such as PFI0 to /Dev1/PFI0."""
        if "/" in name:
            return "/" + name.lstrip("/")
        return f"/{device_of(self._card.clock_terminal.lstrip('/'))}/{name}"

    def _time_for(self, samples: int) -> float:
        return self._settings.timeout_s + samples / self._request.rate

    @contextmanager
    def _advised(self) -> Iterator[None]:
        if self._started_at is not None:
            neglect = self._clock.now() - self._served_at
            self._longest_neglect = max(self._longest_neglect, neglect)
        self._served_at = self._clock.now()
        try:
            with self._session.advised():
                yield
        except UnderflowError as error:
            raise UnderflowError(
                f"{error}. It had been sent {self._written} samples at {self._request.rate:g} S/s; "
                f"try {self._safer_rate():.0f} S/s or less, or raise buffer_s in the profile"
            ) from error

    def _safer_rate(self) -> float:
        """Half the rate, or less if this computer was slower than that, or paused for long."""
        rate = self._request.rate / 2
        if self._started_at is not None:
            elapsed = max(self._clock.now() - self._started_at, 1e-9)
            rate = min(rate, 0.8 * self._written / elapsed)
        # A lower rate bridges a pause only once the buffer has stopped shrinking with it.
        if self._longest_neglect > self._settings.buffer_s / 2:
            rate = min(rate, 0.8 * _SMALLEST_BUFFER / self._longest_neglect)
        return max(rate, 1.0)
