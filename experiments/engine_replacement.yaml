# Turbine vanes replaced after 5,000 cycles: the rate flattens at the kink, 303 K (Figure 5)
#
# The figures are those of Müller et al. (docs/aircraft/engine.md). The engine's data are assumed.
name: engine-replacement
seed: 1

steps:
  replacement:
    method: fleet_simulation
    engines: 200
    cycles: 5001             # an engine is not overhauled on the day that it retires
    causes: [fixed_interval]
    settings:
      {overhaul_interval: 5000, temperature_std: 0, altitude: 0, derate: 0.04}
    over:
      temperature: [283.15, 288.15, 293.15, 295.65, 298.15, 300.65, 303.15, 305.65, 308.15, 313.15, 318.15]
    show: [hpt_vane]
