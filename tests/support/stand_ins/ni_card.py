"""The rules of an NI card named Dev1: tasks, reservations, buffers and the sample clock."""

import re
from dataclasses import dataclass, field

import numpy as np

from .device import SampleClock, StandIn

OUTPUT_CLOCK = "/Dev1/ao/SampleClock"
TERMINALS = ("/Dev1/PFI0", "/Dev1/PFI1")
TIMEBASE = 100e6


class DaqFault(Exception):
    def __init__(self, code, written=None):
        self.code, self.written = code, written


@dataclass(frozen=True)
class Model:
    name: str
    span: tuple
    bits: int
    max_rate: float | None
    is_multifunction: bool = False
    """Whether other tasks can use the output's clock, and inputs can measure the outputs."""


X_SERIES = Model("PCIe-6363", (-10.0, 10.0), 16, 2e6, is_multifunction=True)
USB_6001 = Model("USB-6001", (-10.0, 10.0), 14, 5e3)
USB_6008 = Model("USB-6008", (0.0, 5.0), 12, None)


@dataclass
class Task:
    """The defaults are those of NI-DAQmx."""

    name: str
    kind: str = ""
    channels: list = field(default_factory=list)
    limits: tuple = (-10.0, 10.0)
    rate: float | None = None
    source: str = ""
    samples: int | None = 1000
    regenerates: bool = True
    buffer_size: int | None = None
    trigger: str | None = None
    clock_out: str | None = None
    running: bool = False
    error: int | None = None
    queue: np.ndarray | None = None
    count: int = 0

    def queued(self):
        return 0 if self.queue is None else len(self.queue)

    def append(self, rows):
        self.queue = rows if self.queue is None else np.concatenate([self.queue, rows])

    def take(self, count):
        if self.kind != "ai" and self.regenerates:
            return self.queue.take(self.count + np.arange(count), axis=0, mode="wrap")
        rows, self.queue = self.queue[:count], self.queue[count:]
        return rows

    def remaining(self):
        return np.inf if self.samples is None else self.samples - self.count

    def supply(self):
        return np.inf if self.regenerates else self.queued()


class Card(StandIn):
    """ao0 and ao1 drive the mirrors, port0/line0 the laser, and ai0 and ai1 read the positions."""

    def __init__(self, model=X_SERIES, *, active_low=False, signal_gain=1 / 1.6, **simulator):
        super().__init__(range_volts=model.span, dac_bits=model.bits, **simulator)
        self.model = model
        self.tasks = {}
        self.clock_pulses = dict.fromkeys(TERMINALS, 0)
        self._active_low, self._signal_gain = active_low, signal_gain
        self._output = self._clock = None

    def add_channel(self, task, kind, name, limits=None):
        device, _, channel = name.partition("/")
        if device != "Dev1":
            raise DaqFault(-200220)
        internal = r"|_ao[01]_vs_aognd" if self.model.is_multifunction else ""
        pattern = {"ao": r"ao[01]", "ai": r"ai[0-7]" + internal, "do": r"port[01]/line[0-7]"}[kind]
        if not re.fullmatch(pattern, channel):
            raise DaqFault(-200170)
        if kind == "ao" and not self.model.span[0] <= limits[0] < limits[1] <= self.model.span[1]:
            raise DaqFault(-200077)
        task.kind, task.limits = kind, limits
        task.channels.append(channel)

    def max_rate(self, task):
        return {"ao": self.model.max_rate, "ai": 1e6, "do": 10e6}[task.kind]

    def verify(self, task):
        if task.rate is None:
            return
        clockless_line = task.kind == "do" and not (
            self.model.is_multifunction and task.channels[0].startswith("port0")
        )
        if self.model.max_rate is None or clockless_line or task.rate > self.max_rate(task):
            raise DaqFault(-200077)
        if task.source and not (task.source == OUTPUT_CLOCK and self.model.is_multifunction):
            raise DaqFault(-89136)
        if {task.trigger, task.clock_out} - {None, *TERMINALS}:
            raise DaqFault(-89120)

    def start(self, task):
        self.verify(task)
        if task.running:
            raise DaqFault(-200479)
        self._require_free(task)
        if task.rate is not None and task.kind != "ai" and task.queued() < 2:
            raise DaqFault(-200609 if task.queued() else -200462)
        task.running, task.count = True, 0
        if task.kind == "ao" and task.rate is not None:
            self._output = task
            self._clock = None if task.trigger else SampleClock(self.truth.clock.now(), task.rate)

    def stop(self, task):
        """The outputs hold. An error that had stopped the task is reported once more."""
        error, task.error, task.running = task.error, None, False
        if task is self._output:
            self._output = self._clock = None
        if error is not None:
            raise DaqFault(error)

    def is_done(self, task):
        if task.error is not None:
            raise DaqFault(task.error)
        return not task.running or task.remaining() == 0

    def send_edge(self, terminal):
        with self.truth._present():
            if self._output is not None and self._output.trigger == terminal:
                self._clock = self._clock or SampleClock(self.truth.clock.now(), self._output.rate)

    def write(self, task, rows, auto_start):
        if task.error is not None:
            raise DaqFault(task.error, written=0)
        if task.kind == "ao" and not task.limits[0] <= rows.min() <= rows.max() <= task.limits[1]:
            raise DaqFault(-200561, written=0)
        if task.rate is None:
            self._write_now(task, rows, auto_start)
            return
        self.verify(task)
        self._require_free(task)
        if task.running and task.remaining() == 0:
            raise DaqFault(-200288, written=0)
        task.buffer_size = task.buffer_size or len(rows)
        if task.queued() + len(rows) > task.buffer_size:
            raise DaqFault(-200292, written=0)
        task.append(rows)

    def read(self, task, count):
        if task.rate is None:
            self._require_free(task)
            signals = self._inputs(task, np.array([self.mirrors.position()]))
            return np.repeat(signals, count, axis=0)
        if task.error is not None:
            raise DaqFault(task.error)
        if task.queued() < count:
            raise DaqFault(-200284)
        return task.take(count)

    def catch_up(self, now):
        output = self._output
        if self._clock is None or output.error is not None:
            return
        wanted = min(self._clock.due(now) - output.count, output.remaining())
        count = int(min(wanted, output.supply()))
        if count < wanted:
            output.error = -200290
        if count > 0:
            self._tick(output, count)

    def _tick(self, output, count):
        volts = np.tile(self.mirrors.commanded, (count, 1))
        volts[:, [int(name[-1]) for name in output.channels]] = output.take(count)
        positions = self._clock.play(self.mirrors, volts, self._clock_gate(count))
        output.count += count
        if output.clock_out is not None:
            self.clock_pulses[output.clock_out] += count
        if (inputs := self._follower("ai")) is not None:
            inputs.append(self._inputs(inputs, positions))
            inputs.count += count
            if inputs.queued() > (inputs.buffer_size or 1000):
                inputs.error = -200279

    def _clock_gate(self, count):
        task = self._follower("do")
        if task is None:
            return None
        wanted = min(count, task.remaining())
        levels = task.take(int(min(wanted, task.supply())))[:, 0]
        task.count += len(levels)
        if len(levels) < wanted:
            task.error = -200290
        if not len(levels):
            return None
        return np.pad(levels != self._active_low, (0, count - len(levels)), mode="edge")

    def _follower(self, kind):
        following = (t for t in self.tasks.values() if t.running and t.source == OUTPUT_CLOCK)
        return next((t for t in following if t.kind == kind and t.error is None), None)

    def _write_now(self, task, rows, auto_start):
        if not (task.running or auto_start):
            raise DaqFault(-200846, written=0)
        self._require_free(task)
        for row in rows:
            levels = dict(zip(task.channels, row.tolist(), strict=True))
            if task.kind == "do":
                self.put(gate=row[0] != self._active_low)
            else:
                a, b = self.mirrors.commanded
                self.put((levels.get("ao0", a), levels.get("ao1", b)))

    def _inputs(self, task, positions):
        signals = {f"ai{axis}": self._signal_gain * positions[:, axis] for axis in (0, 1)}
        for axis, volts in enumerate(self.mirrors.commanded):
            signals[f"_ao{axis}_vs_aognd"] = np.full(len(positions), volts)
        return np.column_stack([signals.get(name, 0 * positions[:, 0]) for name in task.channels])

    def _require_free(self, task):
        """A channel has one owner, and so do the input converter and each timing engine."""
        for other in self.tasks.values():
            if other is not task and other.running and other.kind == task.kind:
                shares_engine = task.kind == "ai" or (task.rate and other.rate)
                if shares_engine or set(task.channels) & set(other.channels):
                    raise DaqFault(-50103)
