"""A stand-in for a solver: it reads an input deck, prints a summary and writes a table."""

import sys
from math import cosh, pi, sinh, sqrt

with open(sys.argv[1]) as file:
    lines = [line.split() for line in file if line.strip() and not line.startswith("#")]
deck = {name: float(value) for name, value in lines}
if deck["AIR"] < 260:
    sys.exit(f"ERROR: AIR = {deck['AIR']:.1f} is below the property table")

area = pi * deck["DIAMETER"] ** 2 / 4
m = sqrt(4 * deck["CONVECTION"] / (deck["CONDUCTIVITY"] * deck["DIAMETER"]))


def temperature(x):
    """The fin equation's solution for an insulated tip."""
    scale = deck["POWER"] / (deck["CONDUCTIVITY"] * area * m * sinh(m * deck["LENGTH"]))
    return deck["AIR"] + scale * cosh(m * (deck["LENGTH"] - x))


with open("profile.csv", "w") as file:
    print("x,temperature", file=file)
    for step in range(11):
        x = deck["LENGTH"] * step / 10
        print(f"{x},{temperature(x)}", file=file)
print("BASE TEMPERATURE =", f"{temperature(0):.15E}".replace("E", "D"))
