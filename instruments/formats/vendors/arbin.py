"""Arbin's tables. Older ones state no units, and are in seconds, amperes and volts."""

from instruments.formats.vendors import NOT_MEASURED, Vendor

VENDOR = Vendor(
    "Arbin",
    mark=r"(Step|Cycle)_Index",
    names={
        r"Test_Time": "test time (s)",
        r"Current": "current (A)",
        r"Voltage": "voltage (V)",
        r"(Step_Time|Date_?Time|AC_Impedance|ACI_Phase_Angle|dV/dt|Aux_\w+).*": NOT_MEASURED,
    },
)
