# Anti-icing bleed air from a cold start: the band of its temperature, and a slow warm-up
name: bleed-air-warm-up
description: >-
  The outlet's temperature over the first three minutes. Every input and limit is assumed, and
  describes no real aircraft.
seed: 1

inputs:
  T0: {distribution: normal, mean: 600, std: 25, unit: K, description: inlet temperature}
  P0: {distribution: normal, mean: 420000, std: 25000, unit: Pa, description: inlet pressure}
  d:  {distribution: normal, mean: 0.001, cov: 0.05, unit: m, description: wall thickness}
  l:  {distribution: normal, mean: 9.0, cov: 0.03, unit: m, description: duct length}
  ambient_temperature: {distribution: uniform, low: 243, high: 273, unit: K, description: the air outside and the cold metal}
  precooler_heat_capacity: {distribution: normal, mean: 8000, cov: 0.05, unit: J/K}

axes:
  t: {from: 0, to: 180, count: 181, unit: s}

model:
  builtin: bleed_air
  options: {history: t}

derived:
  warm_at: first(T_history > 420)          # seconds until the air is warm enough to shed ice

events:
  slow: warm_at > 45

steps:
  band:   {method: monte_carlo, size: 5000}
  phases: {method: sobol, size: 512, outputs: [T_history, warm_at]}
  slow:   {method: failure_probability, event: slow, budget: 200}
