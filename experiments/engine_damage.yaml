# A turbine vane's damage against ambient temperature, with and without deterioration (Figure 4)
#
# The figures are those of Müller et al. (docs/aircraft/engine.md). The engine's data are assumed.
name: engine-damage
seed: 1

steps:
  damage:
    method: fleet_simulation
    engines: 2               # nothing scatters, so every engine is the average one
    cycles: 5000
    causes: []
    settings:                # the reference flight in clean air, at each temperature
      {temperature_std: 0, altitude: 0, derate_spread: 0, flight_time_cov: 0, particles: 0,
       scatter_factor: 0}
    scenarios:
      worn: {}
      unworn: {deterioration_factor: 0}
    over: {temperature: [278.15, 288.15, 298.15]}
    show: [hpt_vane.oxidation]
