"""The resistors of an amplifier that draws the least power, on ngspice.

penaltydfo solve examples/amplifier.py
"""

import re
from pathlib import Path

from penaltydfo import ExternalProgram

names = ["collector", "emitter", "top", "bottom"]  # ohms
x0 = [4.7e3, 330, 100e3, 10e3]
bounds = [(500, 50e3), (50, 5e3), (10e3, 2e6), (1e3, 500e3)]


def read_output(text):
    value = {name: float(number) for name, number in re.findall(r"^(\w+) = (\S+)$", text, re.M)}
    return {
        "objective": 12e3 * value["supply"],  # mW
        "eq": {"gain (dB)": value["midband"] - 20},
        "le": {
            "droop at 1 MHz (dB)": value["midband"] - value["edge"] - 3,
            "output level (V)": value["level"] - 7,
        },
        # A divider that carries far more than the base current makes the bias robust.
        "ge": {"divider (mA)": 1e3 * (value["divider"] - value["supply"] / 20)},
    }


objective = ExternalProgram(
    ["ngspice", "-b", "amplifier.cir"],
    names=names,
    template=Path(__file__).with_name("amplifier.cir"),
    parser=read_output,
    timeout=30,
)
