"""The tables of Hioki's LCR meters and analysers, which name a quantity as their screens do."""

from instruments.formats.vendors import Vendor

_OHM = r"(?:\s*[(\[](?:ohm|Ω)[)\]])?"

VENDOR = Vendor(
    "Hioki",
    # A capital P tells the phase from an acidity.
    mark=r"(?-i:PH)(\s*[(\[]deg[)\]])?|(?-i:PHASE)\[deg\]",
    names={
        rf"Z{_OHM}": "modulus (ohm)",
        rf"Rs?{_OHM}": "real (ohm)",
        rf"X{_OHM}": "imag (ohm)",
        r"PH(ASE)?\W*(deg\W)?": "phase (deg)",
    },
)
