"""What can go wrong in getting samples."""


class ProgramError(ValueError):
    """Raised when a waveform, a program or a profile is wrong, or is beyond what the instrument can do.

    What was refused has not been applied to the cell. It is a `ValueError`.
    """


class InstrumentError(RuntimeError):
    """Raised when the instrument fails, or the disk to which the record is being written.

    It is a `RuntimeError`.
    """


class FileFormatError(ValueError):
    """Raised when a file cannot be read without guessing, or when samples do not make a record.

    It is a `ValueError`.
    """
