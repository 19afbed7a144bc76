"""The symbols and physical constants that all cells share."""

from typing import Literal

import sympy

Mode = Literal["current", "voltage"]
"""What the instrument controls: galvanostatic or potentiostatic."""

TIME, CURRENT, VOLTAGE, SOC, TEMPERATURE, LAPLACE = sympy.symbols("t i v soc T s")

FARADAY = 96485.33212  # C/mol
GAS_CONSTANT = 8.314462618  # J/(mol K)
ZERO_CELSIUS = 273.15  # K
ROOM_TEMPERATURE = 298.15  # K
