"""What can go wrong in getting samples."""


class ProgramError(ValueError):
    """A waveform, program or profile is wrong, or beyond the instrument. Nothing was applied."""


class InstrumentError(RuntimeError):
    """The instrument, or the disk that holds the record, failed."""


class FileFormatError(ValueError):
    """A file cannot be read without guessing."""
