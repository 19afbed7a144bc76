"""Digatron's exports. The unit of the impedance stands there as [EIS]."""

from instruments.formats.vendors import NOT_MEASURED, Vendor

VENDOR = Vendor(
    "Digatron",
    mark=r"Act.?Freq|Ah.?Accu",
    names={
        r"Act.?Freq": "frequency (Hz)",
        r"(Start|End|Set).?Freq|(MinInterval|Rem)Time|Time Stamp": NOT_MEASURED,
        r"Zreal.?1": "real (mOhm)",
        r"Zimg.?1": "imag (mOhm)",
        r"Betrag": "modulus (mOhm)",
        r"Phase": "phase (deg)",
        r"Prog Time": "time",
    },
    assumption="Digatron does not state the unit of the impedance, and it was taken as milliohms. "
    "If it is ohms, give --units impedance=ohm.",
)
