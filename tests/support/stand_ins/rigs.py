"""Each backend as a lab would set it up: a shipped profile, pointed at a stand-in."""

import json
import re
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from galvo._profile.files import find_profile

from .generators import Keysight, Rigol, Siglent
from .ni_card import USB_6001, USB_6008
from .ni_server import NiServer
from .serial_dacs import TextDac, WavePlayer

NI_GATE = {"gate_line": "Dev1/port0/line0"}
NI_FEEDBACK = {"feedback_inputs": ["Dev1/ai0", "Dev1/ai1"], "feedback_scale": [1.6, 1.6]}
TEXT_OPTIONS = {
    "startup_s": 0.0,
    "timeout_s": 5.0,
    "gate_on_command": "LASER 1",
    "gate_off_command": "LASER 0",
    "read_command": "GET",
    "read_reply": "{a} {b}",
}


@dataclass(frozen=True)
class Setup:
    profile: str
    make_device: Callable
    driver: dict = field(default_factory=dict)
    resolution: float = 1e-5
    """The volts between neighbouring outputs."""

    def write_profile(self, path, device, **driver):
        """Save the shipped profile with these keys under [driver]. None removes a key."""
        text = find_profile(self.profile).read_text()
        table = tomllib.loads(text)["driver"] | self.driver | device.address() | driver
        lines = "".join(f"{k} = {json.dumps(v)}\n" for k, v in table.items() if v is not None)
        path.write_text(
            re.sub(r"(?ms)^\[driver\]\n.*?(?=^\[)", lambda _: f"[driver]\n{lines}", text)
        )
        return path


SETUPS = {
    "ni-x-series": Setup("thorlabs-gvs002-ni", NiServer, NI_GATE | NI_FEEDBACK, 20 / 2**16),
    "ni-usb-6001": Setup(
        "thorlabs-gvs002-ni-usb6001", partial(NiServer, USB_6001), NI_GATE, 20 / 2**14
    ),
    "ni-usb-6008": Setup(
        "thorlabs-gvs012-ni", partial(NiServer, USB_6008), NI_GATE | NI_FEEDBACK, 5 / 2**12
    ),
    "keysight": Setup("function-generator", Keysight, resolution=2e-4),
    "rigol": Setup("function-generator", Rigol),
    "siglent": Setup("function-generator", Siglent),
    "serial": Setup("serial-dac", TextDac, TEXT_OPTIONS, 10 / 4095),
    "waveplayer": Setup("bpod-waveplayer", WavePlayer, {"timeout_s": 5.0}, 20 / 2**16),
}
