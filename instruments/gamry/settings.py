"""The settings of a unit. It keeps whatever its last user left, so each one that bears on a run is set anew.

In these calls, floats are amperes, volts or hertz, and integers are indices.
"""

from collections.abc import Callable
from typing import Any

from instruments.errors import InstrumentError
from instruments.gamry.com import explain
from instruments.gamry.messages import Setup

_NORMAL_AMPLIFIER_SPEED = 2
_CURRENT_CHANNEL_VOLTS = 3.0  # which is the full scale of a current range


def configure(pstat: Any, enums: Any, setup: Setup) -> dict[str, Any]:
    """Set all but the current range, with the cell off, and return what the unit took."""
    pstat.SetCtrlMode(control_mode(enums, setup))
    pstat.SetIConvention(enums.Anodic)
    pstat.SetGround(enums.Float)
    pstat.SetPosFeedEnable(False)
    # The fast setting follows an excitation best, and the normal one is less likely to oscillate.
    pstat.SetIEStability(enums.StabilityFast if setup.is_excited else enums.StabilityNorm)
    pstat.SetCASpeed(_NORMAL_AMPLIFIER_SPEED)
    voltage_range = pstat.TestVchRange(setup.largest_voltage)
    taken = {
        "IruptMode": optional(lambda: pstat.SetIruptMode(enums.IruptOff, enums.EuNone, 0.0, 0.0, 1.0)),
        "Electrometer": _set_if_possible(pstat, "Electrometer", enums.ElectrometerNormal),
        "ExtSrceEnable": _set_if_possible(pstat, "ExtSrceEnable", False),
        "DDSEnable": _set_if_possible(pstat, "DDSEnable", False),
        "SenseSpeedMode": _set_if_possible(pstat, "SenseSpeedMode", True),
        "IchRange": pstat.SetIchRange(_CURRENT_CHANNEL_VOLTS),
        "VchRange": pstat.SetVchRange(voltage_range),
    }
    for channel in ("Ich", "Vch"):
        getattr(pstat, f"Set{channel}RangeMode")(False)
        getattr(pstat, f"Set{channel}OffsetEnable")(False)
        index = getattr(pstat, f"Test{channel}Filter")(setup.sample_rate)
        taken[f"{channel}Filter"] = getattr(pstat, f"Set{channel}Filter")(index)
    # The readings would not show these three to be wrong. Under the other sign convention, for one, a discharge reads
    # as the charge that was asked for, and on too low a range the voltage never reads beyond its limit.
    _require("control mode", pstat.CtrlMode(), control_mode(enums, setup))
    _require("sign convention", pstat.IConvention(), enums.Anodic)
    _require("voltage range", pstat.VchRange(), voltage_range)
    return taken


def _set_if_possible(pstat: Any, setting: str, value: int) -> str:
    """A model may refuse with an error, or by answering with the value that it keeps."""

    def set_it() -> None:
        if (kept := getattr(pstat, f"Set{setting}")(value)) != value:
            raise InstrumentError(f"The unit kept {kept}.")

    return optional(set_it)


def _require(setting: str, found: int, wanted: int) -> None:
    if found != wanted:
        raise InstrumentError(f"The unit took {setting} {found} where {wanted} is needed. Switch it off and on again.")


def control_mode(enums: Any, setup: Setup) -> int:
    return int(enums.PstatMode if setup.potentiostatic else enums.GstatMode)


def optional(call: Callable[[], object]) -> str:
    """Make a call that some models refuse, and say for the record how it went."""
    try:
        call()
    except Exception as error:
        return f"refused. {explain(error)}"
    return "accepted"
