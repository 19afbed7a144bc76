"""Getting samples: waveforms, programs, drivers and records."""

from instruments.errors import FileFormatError, InstrumentError, ProgramError
from instruments.excitation.waveform import Waveform, band_limited_noise, multisine, prbs
from instruments.formats.records import read_record, write_record
from instruments.gamry.driver import GamryPotentiostat
from instruments.potentiostat import Potentiostat
from instruments.profile import Profile, load_profile
from instruments.program import Limits, Program, Step, Stop, sine_sweep
from instruments.record import Block, Record, Timing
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
