"""The tables of Admiral Instruments' Squidstat."""

from instruments.formats.vendors import NOT_MEASURED, Vendor

VENDOR = Vendor(
    "Squidstat",
    mark=r"(DC )?Working Electrode \(\w+\)",
    names={
        r"(?:DC )?Working Electrode \((\w+)\)": r"voltage (\1)",
        r"DC Current \((\w+)\)": r"current (\1)",
        r".*(Density|Amplitude).*": NOT_MEASURED,
    },
)
