"""Serves a card as NI's gRPC device server does."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
from nidaqmx._stubs import nidaqmx_pb2
from nidaqmx.constants import AcquisitionType, ChannelType, RegenerationMode
from nidaqmx.error_codes import DAQmxErrors

from .ni_card import OUTPUT_CLOCK, TERMINALS, TIMEBASE, Card, DaqFault, Task

_SERVICE = nidaqmx_pb2.DESCRIPTOR.services_by_name["NiDAQmx"]
_CHANNEL_TYPES = {
    "ao": ChannelType.ANALOG_OUTPUT,
    "ai": ChannelType.ANALOG_INPUT,
    "do": ChannelType.DIGITAL_OUTPUT,
}
_START_TRIGGER_BIT = 1 << 3


class NiServer(Card, grpc.GenericRpcHandler):
    """A method with the name of a call answers it, with the fields of the response.

    The server keeps gRPC's default limit of 4 MiB on a message.
    """

    def __init__(self, *model, **options):
        super().__init__(*model, **options)
        self._numbers = itertools.count()
        self.faults = {}
        """The error that the next call of each name ends in."""

    def address(self):
        return {"grpc_server": f"127.0.0.1:{self.port}"}

    def __enter__(self):
        self._workers = ThreadPoolExecutor(1)
        self._server = grpc.server(self._workers, handlers=[self])
        self.port = self._server.add_insecure_port("127.0.0.1:0")
        self._server.start()
        return self

    def __exit__(self, *_):
        self._server.stop(0).wait()
        self._workers.shutdown()

    def service(self, details):
        name = details.method.rpartition("/")[2]
        answer = self._attribute if name.startswith("Get") else getattr(self, name, None)
        if answer is None:
            return None
        method = _SERVICE.methods_by_name[name]
        request_type = getattr(nidaqmx_pb2, method.input_type.name)
        response_type = getattr(nidaqmx_pb2, method.output_type.name)

        def handle(request, context):
            if not self.plugged_in:
                context.abort(grpc.StatusCode.UNAVAILABLE, "unplugged")
            try:
                with self.taking_a_command():
                    if name in self.faults:
                        raise self.faults.pop(name)
                    return response_type(**answer(request) or {})
            except DaqFault as fault:
                trailers = [("ni-error", str(fault.code))]
                if fault.written is not None:
                    trailers.append(("ni-samps-per-chan-written", str(fault.written)))
                context.set_trailing_metadata(trailers)
                context.abort(grpc.StatusCode.UNKNOWN, DAQmxErrors(fault.code).name)

        return grpc.unary_unary_rpc_method_handler(
            handle, request_type.FromString, response_type.SerializeToString
        )

    def CreateTask(self, request):
        name = request.session_name or f"_unnamedTask<{next(self._numbers)}>"
        is_new = name not in self.tasks
        self.tasks.setdefault(name, Task(name))
        return {"task": {"name": name}, "new_session_initialized": is_new}

    def ClearTask(self, request):
        self.stop(self.tasks.pop(self._task(request).name))

    def StartTask(self, request):
        self.start(self._task(request))

    def StopTask(self, request):
        self.stop(self._task(request))

    def TaskControl(self, request):
        self.verify(self._task(request))

    def IsTaskDone(self, request):
        return {"is_task_done": self.is_done(self._task(request))}

    def CreateAOVoltageChan(self, request, kind="ao"):
        limits = (request.min_val, request.max_val)
        self.add_channel(self._task(request), kind, request.physical_channel, limits)

    def CreateAIVoltageChan(self, request):
        self.CreateAOVoltageChan(request, "ai")

    def CreateDOChan(self, request):
        self.add_channel(self._task(request), "do", request.lines)

    def CfgSampClkTiming(self, request):
        task = self._task(request)
        task.rate, task.source = TIMEBASE / round(TIMEBASE / request.rate), request.source
        is_finite = request.sample_mode_raw == AcquisitionType.FINITE.value
        task.samples = request.samps_per_chan if is_finite else None

    def CfgDigEdgeStartTrig(self, request):
        self._task(request).trigger = request.trigger_source

    def ExportSignal(self, request):
        self._task(request).clock_out = request.output_terminal

    def SetWriteAttributeInt32(self, request):
        assert request.attribute_raw == 0x1453
        allowed = RegenerationMode.ALLOW_REGENERATION.value
        self._task(request).regenerates = request.value_raw == allowed

    def SetBufferAttributeUInt32(self, request):
        self._task(request).buffer_size = request.value

    def WriteAnalogF64(self, request):
        return self._write(request, np.array(request.write_array))

    def WriteDigitalLines(self, request):
        return self._write(request, np.frombuffer(request.write_array, bool))

    def ReadAnalogF64(self, request):
        rows = self.read(self._task(request), request.num_samps_per_chan)
        return {"read_array": rows.T.ravel().tolist(), "samps_per_chan_read": len(rows)}

    def _write(self, request, values):
        task, count = self._task(request), request.num_samps_per_chan
        if len(values) != count * len(task.channels):
            raise DaqFault(-200524)
        self.write(task, values.reshape(-1, count).T, request.auto_start)
        return {"samps_per_chan_written": count}

    def _task(self, request):
        if request.task.name not in self.tasks:
            raise DaqFault(-200088)
        return self.tasks[request.task.name]

    def _attribute(self, request):
        if hasattr(request, "task"):
            values = self._task_attributes(self._task(request), request.attribute_raw)
        elif hasattr(request, "device_name"):
            values = self._device_attributes(request.device_name)
        else:
            values = {0x1272: 24, 0x1923: 5, 0x2F22: 0}
        if values.get(request.attribute_raw) is None:
            raise DaqFault(-200197)
        is_enum = type(request).__name__.endswith("AttributeInt32Request")
        return {"value_raw" if is_enum else "value": values[request.attribute_raw]}

    def _task_attributes(self, task, wanted):
        if wanted == 0x1344:
            self.verify(task)
        names = ", ".join(f"Dev1/{channel}" for channel in task.channels)
        return {
            0x1276: task.name,
            0x1273: names,
            0x1823: names,
            0x187F: task.kind and _CHANNEL_TYPES[task.kind].value,
            0x217B: len(task.channels),
            0x217E: len(task.channels),
            0x217F: 1,  # digital lines per channel
            0x1344: task.rate,
            0x22C8: task.kind and self.max_rate(task),
            0x2F1B: OUTPUT_CLOCK if self.model.is_multifunction else None,
            0x192B: task.count,
        }

    def _device_attributes(self, name):
        if name != "Dev1":
            raise DaqFault(-200220)
        model = self.model
        return {
            0x0631: model.name,
            0x299B: model.span,
            0x2990: (-1.0, 1.0, -10.0, 10.0),
            0x2996: model.max_rate is not None,
            0x2997: model.max_rate,
            0x2987: _START_TRIGGER_BIT,
            0x2A40: ", ".join(TERMINALS),
        }
