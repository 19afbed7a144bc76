"""Novocontrol's exports. Zs is the impedance; Zp holds the parts of a parallel circuit, which are not its parts."""

from instruments.formats.vendors import NOT_MEASURED, Vendor

VENDOR = Vendor(
    "Novocontrol",
    mark=r"Z[sp]'{1,2}\s*\[\w+\]",
    names={
        r"Zs'\s*\[(\w+)\]": r"real (\1)",
        r"Zs''\s*\[(\w+)\]": r"imag (\1)",
        r"(\|?Zp|Modulus|Phi|AC Volt).*": NOT_MEASURED,
    },
)
