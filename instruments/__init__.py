"""Getting samples: waveforms, programs, drivers and records."""

from importlib import import_module
from typing import TYPE_CHECKING

from instruments.errors import FileFormatError, InstrumentError, ProgramError
from instruments.excitation.waveform import Waveform, band_limited_noise, multisine, prbs
from instruments.program import Limits, Program, Step, Stop, sine_sweep
from instruments.record import Block, Record, Timing

if TYPE_CHECKING:
    from instruments.formats.records import read_record, write_record
    from instruments.gamry.driver import GamryPotentiostat
    from instruments.potentiostat import Potentiostat
    from instruments.profile import Profile, load_profile
    from instruments.replay import ReplayPotentiostat
    from instruments.virtual.driver import VirtualPotentiostat
    from instruments.virtual.link import Fault

__all__ = [
    "Block",
    "Fault",
    "FileFormatError",
    "GamryPotentiostat",
    "InstrumentError",
    "Limits",
    "Potentiostat",
    "Profile",
    "Program",
    "ProgramError",
    "Record",
    "ReplayPotentiostat",
    "Step",
    "Stop",
    "Timing",
    "VirtualPotentiostat",
    "Waveform",
    "band_limited_noise",
    "load_profile",
    "multisine",
    "prbs",
    "read_record",
    "sine_sweep",
    "write_record",
]

# These are imported when first asked for, so that the process which guards a real cell starts at once.
_HEAVY = {
    "Fault": "virtual.link",
    "GamryPotentiostat": "gamry.driver",
    "Potentiostat": "potentiostat",
    "Profile": "profile",
    "ReplayPotentiostat": "replay",
    "VirtualPotentiostat": "virtual.driver",
    "load_profile": "profile",
    "read_record": "formats.records",
    "write_record": "formats.records",
}

if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of them

    def __getattr__(name: str) -> object:
        if name not in _HEAVY:
            raise AttributeError(f"module 'instruments' has no attribute '{name}'")
        return getattr(import_module(f"instruments.{_HEAVY[name]}"), name)

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
