"""The base of every backend's `[driver]` table."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BaseModel, ConfigDict, field_validator

from .errors import DeviceUnavailableError
from .interface import Driver, Pair


def _ascending(span: Pair) -> Pair:
    if span[0] >= span[1]:
        raise ValueError("give the lowest value first, then a higher one")
    return span


VoltRange = Annotated[tuple[float, float], AfterValidator(_ascending)]


class Table(BaseModel):
    """A TOML table in which unknown keys, wrong types, NaN and infinity are errors."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, defer_build=True
    )

    @field_validator("*", mode="before")
    @classmethod
    def _arrays_are_tuples(cls, value: Any) -> Any:
        return tuple(value) if isinstance(value, list) else value


class DriverSettings(Table):
    """One backend's settings. Validating them touches no device and no vendor library."""

    backend: str

    libraries: ClassVar[tuple[str, ...]] = ()
    """The Python distributions that the driver needs."""

    @abstractmethod
    def create_driver(self) -> Driver:
        """A driver that is not open yet. Vendor libraries are imported from here on."""

    def wiring(self) -> str:
        """Which outputs drive channels a and b. A calibration holds only while this does."""
        return self.backend


@contextmanager
def importing(requirement: str) -> Iterator[None]:
    """Turn a failed import into advice on what to install."""
    try:
        yield
    except ImportError as error:
        raise DeviceUnavailableError(
            f'a library is missing ({error}); run: pip install "{requirement}"'
        ) from error
