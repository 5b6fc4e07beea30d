"""Lets one command run at a time, and makes the rig safe when one fails or is stopped."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from galvo._errors import InputError, LinkLostError, StoppedError
from galvo._profile import Profile
from galvo._scanner import exits
from galvo._scanner.faults import Faults
from galvo._scanner.limits import fit_to_device
from galvo._scanner.link import Link
from galvo._scanner.outputs import LONGEST_SLEEP, Outputs
from galvo_drivers.interface import Driver

_PATIENCE = 2.0
"""Seconds to wait for a stopped command to return. One stuck in user code can do no more harm."""


class Supervisor:
    """One opening of a device, from `Driver.open` to `Driver.close`."""

    def __init__(self, driver: Driver, profile: Profile) -> None:
        self.link = Link(driver, assumed_volts=profile.park)
        self.outputs = Outputs(self.link, profile)
        self.running_path = False
        self._turn = threading.Lock()
        self._owner: int | None = None
        self._making_safe = threading.RLock()
        self._stoppers: list[int] = []
        self._closing = False

    def open(self) -> None:
        link = self.link
        link.open()
        try:
            self.outputs.darken()
            self.outputs.profile = fit_to_device(self.outputs.profile, link.capabilities)
            link.read_output()
            exits.close_at_exit(self.close)
        except BaseException as error:
            # Nothing has moved, and nothing should: where the mirrors are is not known yet.
            faults = Faults()
            faults.insist("turning the laser off", self.outputs.darken)
            faults.insist("releasing the device", link.close)
            faults.report(laser_on=False, during=error)
            raise

    @contextmanager
    def command(self) -> Iterator[None]:
        """Take the scanner for one command, after any short one of another thread."""
        while not self._turn.acquire(timeout=LONGEST_SLEEP):
            if self.running_path or self._owner == threading.get_ident():
                raise InputError("The scanner is busy with a path. Wait for it, or stop it first.")
        try:
            self._owner, self.outputs.stop_reason = threading.get_ident(), None
            if self._closing:
                raise InputError("The scanner is closed. Open it again to use it.")
            if self._stoppers:
                raise StoppedError("The scanner is being stopped.")
            self.outputs.report_overrun()
            if self.link.lost or (self.link.may_emit and not self.outputs.laser_wanted):
                self._regain_control()
            yield
        finally:
            self._owner, self.running_path = None, False
            self._turn.release()
            if self._closing and self.link.is_open:
                self._make_safe()

    @contextmanager
    def acting(self) -> Iterator[None]:
        """The part of a command that follows its checks. Any exception ends dark and parked."""
        try:
            yield
            self.outputs.check()
        except BaseException as error:
            self._make_safe(during=error)
            raise

    def laser_off(self) -> None:
        """Turn the laser off from any thread. A path cannot go on without it."""
        if self.running_path:
            self.outputs.stop_reason = "laser_off() ended the path."
        try:
            self.outputs.darken()
        except BaseException as error:
            self.stop(during=error)
            raise

    def stop(self, *, during: BaseException | None = None) -> None:
        """End the present command from any thread, and leave the rig dark and parked."""
        me = threading.get_ident()
        try:
            self._stoppers.append(me)
            ending = "closed" if self._closing else "stopped"
            self.outputs.stop_reason = f"The scanner was {ending}."
            if self._owner == me:
                # A callback or a signal handler: the command beneath it parks as it unwinds.
                faults = Faults()
                faults.insist("turning the laser off", self.outputs.darken)
                faults.report(laser_on=self.link.may_emit, during=during)
                return
            try:
                self._make_safe(during=during)
            finally:
                if self._turn.acquire(timeout=_PATIENCE):
                    self._turn.release()
        finally:
            self._stoppers.remove(me)

    def close(self, *, during: BaseException | None = None) -> None:
        """As `stop`, and release the device."""
        self._closing = True
        self.stop(during=during)

    def _make_safe(self, *, during: BaseException | None = None) -> None:
        link, outputs, faults = self.link, self.outputs, Faults()
        with self._making_safe:
            if not link.is_open:
                return
            darkened = faults.insist("turning the laser off", outputs.darken)
            faults.insist("stopping the waveform", link.end_playback)
            if link.lost or not darkened:
                faults.insist("reading the position", link.read_output)
            faults.insist("parking", self._park)
            if link.may_emit:
                faults.insist("turning the laser off", outputs.darken)
            if self._closing:
                outputs.watchdog.disarm()
                faults.insist("releasing the device", link.close)
                exits.forget(self.close)
            faults.report(laser_on=link.may_emit, during=during)

    def _park(self) -> None:
        self.outputs.ramp_to(self.outputs.profile.park, stoppable=False)
        self.outputs.settle(stoppable=False)

    def _regain_control(self) -> None:
        """After a fault that could not be cleared up, see whether the device answers again."""
        with self.acting():
            self.outputs.darken()
            self.link.end_playback()
            self.link.read_output()
        if self.link.lost:
            raise LinkLostError(
                "Since the last fault it is not known where the mirrors are, and this device "
                "cannot say. Check the connection, then call stop() to park, or reopen()."
            )
