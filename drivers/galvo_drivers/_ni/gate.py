"""The laser gate: one digital line, written on demand or on the output's clock."""

from contextlib import suppress
from typing import Any

import numpy as np
from nidaqmx import errors
from nidaqmx.stream_writers import DigitalSingleChannelWriter
from numpy.typing import NDArray

from .session import Session


class Gate:
    """A line belongs to one task at a time, so each way of writing it ends the other."""

    def __init__(self, session: Session) -> None:
        self.clocked_task: Any = None
        self._session = session
        self._settings = session.settings
        self._writer: Any = None

    def set(self, on: bool) -> None:
        level = on != self._settings.gate_active_low
        writer, self._writer = self._writer, None
        if writer is not None:
            try:
                writer.write_one_sample_one_line(level, self._settings.timeout_s)
            except errors.Error:
                # A task does not outlive a break in the link, but a new one may get through.
                if on:
                    raise
                writer = None
        if writer is None:
            writer = self._on_demand()
            writer.write_one_sample_one_line(level, self._settings.timeout_s)
        self._writer = writer

    def hand_to_clock(self) -> Any:
        """A task for the line that still needs its timing. The line keeps its level."""
        self._writer = None
        self.clocked_task = self._session.new_task("gate")
        self._session.add_gate(self.clocked_task)
        return self.clocked_task

    def queue(self, gate: NDArray[np.bool_], timeout: float) -> None:
        if self.clocked_task is not None:
            levels = np.not_equal(gate, self._settings.gate_active_low)
            self.clocked_task.write(levels, auto_start=False, timeout=timeout)

    def _on_demand(self) -> Any:
        self.clocked_task = None
        # Clearing a task repeats the error that stopped it, and that must not keep the laser on.
        with suppress(errors.DaqError):
            self._session.release("gate")
        task = self._session.new_task("gate")
        self._session.add_gate(task)
        task.start()
        writer = DigitalSingleChannelWriter(task.out_stream, auto_start=False)
        writer.verify_array_shape = False
        return writer
