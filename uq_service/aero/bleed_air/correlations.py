"""Friction and convection of a round duct."""

from math import log10, sqrt

from .numerics import compilable

# Between these Reynolds numbers the laminar and turbulent values are interpolated.
LAMINAR_REYNOLDS = 2300.0
TURBULENT_REYNOLDS = 4000.0
HIGHEST_REYNOLDS = 5e6

# Fully developed laminar flow; the Nusselt number is for a wall at one temperature.
_POISEUILLE_NUMBER = 64.0
_LAMINAR_NUSSELT = 3.66

# Haaland (1983): Re from 4e3 to 1e8, relative roughness up to 0.05.
_HAALAND = (1.8, 3.7, 1.11, 6.9)
# Gnielinski (1976): Re from 2300 to 5e6, Pr from 0.5 to 2000.
_GNIELINSKI = (1000.0, 12.7, 2.0 / 3.0)
# Churchill and Bernstein (1977), a cylinder in cross flow: Re Pr above 0.4.
_CHURCHILL_BERNSTEIN = (0.3, 0.62, 0.4, 282_000.0, 5.0 / 8.0, 4.0 / 5.0)


@compilable
def pipe_flow(reynolds: float, prandtl: float, roughness: float) -> tuple[float, float]:
    """Darcy's friction factor and the Nusselt number."""
    if reynolds <= LAMINAR_REYNOLDS:
        return _POISEUILLE_NUMBER / reynolds, _LAMINAR_NUSSELT
    turbulent = max(reynolds, TURBULENT_REYNOLDS)
    scale, rough, power, smooth = _HAALAND
    friction = 1.0 / (scale * log10((roughness / rough) ** power + smooth / turbulent)) ** 2
    offset, sublayer, prandtl_power = _GNIELINSKI
    shear = friction / 8.0
    nusselt = shear * (turbulent - offset) * prandtl
    nusselt /= 1.0 + sublayer * sqrt(shear) * (prandtl**prandtl_power - 1.0)
    laminar = (turbulent - reynolds) / (TURBULENT_REYNOLDS - LAMINAR_REYNOLDS)
    return (
        friction + laminar * (_POISEUILLE_NUMBER / LAMINAR_REYNOLDS - friction),
        nusselt + laminar * (_LAMINAR_NUSSELT - nusselt),
    )


@compilable
def cross_flow_nusselt(reynolds: float, prandtl: float) -> float:
    still, scale, prandtl_scale, wake_reynolds, inner, outer = _CHURCHILL_BERNSTEIN
    layer = scale * sqrt(reynolds) * prandtl ** (1.0 / 3.0)
    layer /= sqrt(sqrt(1.0 + (prandtl_scale / prandtl) ** (2.0 / 3.0)))
    return still + layer * (1.0 + (reynolds / wake_reynolds) ** inner) ** outer
