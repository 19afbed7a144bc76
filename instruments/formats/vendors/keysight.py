"""The traces that Keysight's impedance analysers save. A trace that is held in memory is not read."""

from instruments.formats.vendors import NOT_MEASURED, Vendor

VENDOR = Vendor(
    "Keysight",
    mark=r".+\)-data",
    names={
        r"Rs?\((\w+)\)-data": r"real (\1)",
        r"X\((\w+)\)-data": r"imag (\1)",
        r"\|Z\|\((\w+)\)-data": r"modulus (\1)",
        r"theta-z\((\w+)\)-data": r"phase (\1)",
        r".+-(data|memory)": NOT_MEASURED,
    },
)
