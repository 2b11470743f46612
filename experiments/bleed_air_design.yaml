# Size the bleed-air precooler and its set point for the least fan air, with both limits at 1e-5
name: bleed-air-design
description: >-
  The least fan air with which anti-icing bleed air leaves its temperature band once in 100,000
  on either side. Every input and both limits are assumed, and describe no real aircraft.
seed: 1

inputs:
  # The design. The values here are the start, at which both limits are missed.
  fan_flow:        {value: 0.5, unit: kg/s, description: fan air with its valve fully open}
  set_temperature: {value: 473, unit: K, description: set point of the fan-air valve}
  fan_conductance: {value: 800, unit: W/K, description: fan-side hA of the core}

  # The scatter is that of the bleed_air study, but for a roughness that cannot be negative.
  T0: {distribution: normal, mean: 600, std: 25, unit: K, description: inlet temperature}
  P0: {distribution: normal, mean: 420000, std: 25000, unit: Pa, description: inlet pressure}
  D:  {distribution: normal, mean: 0.08, cov: 0.02, unit: m, description: duct diameter}
  d:  {distribution: normal, mean: 0.001, cov: 0.05, unit: m, description: wall thickness}
  l:  {distribution: normal, mean: 9.0, cov: 0.03, unit: m, description: duct length}
  f:  {distribution: lognormal, mean: 0.0005, cov: 0.15, description: relative roughness}

model:
  builtin: bleed_air
  # A trip makes T_out jump, which slows any search. So the switch is set out of reach, and
  # too_hot counts all air hot enough to trip the real one, which is set at 528 K.
  options: {trip_temperature: 1000}

events:
  too_hot: T_out > 495 or T_peak > 528     # damages the leading edge, or trips the switch
  too_cold: T_out < 445                    # lets ice form

steps:
  best:
    method: optimize
    vary:
      fan_flow: [0.35, 0.8]
      set_temperature: [470, 500]
      fan_conductance: {values: [600, 800, 1000]}     # the cores on offer
    minimize: fan_flow      # what the fan must be able to give; the valve mostly draws less
    subject_to: {too_hot: 1e-5, too_cold: 1e-5}
    budget: 800

  # No surrogate: the simulator itself at that design.
  simulator_hot:  {method: importance_sampling, given: best, event: too_hot}
  simulator_cold: {method: importance_sampling, given: best, event: too_cold}
