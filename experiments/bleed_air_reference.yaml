# The reference for bleed_air: direct Monte Carlo on the simulator (minutes of CPU)
name: bleed-air-reference
description: Direct Monte Carlo on the bleed-air simulator. Inputs and limits are assumed.
seed: 1

# Every value here is an assumption: the paper's input table was not available to us.
inputs:
  T0: {distribution: normal, mean: 600, std: 25, unit: K, description: inlet temperature}
  P0: {distribution: normal, mean: 420000, std: 25000, unit: Pa, description: inlet pressure}
  D:  {distribution: normal, mean: 0.08, cov: 0.02, unit: m, description: duct diameter}
  d:  {distribution: normal, mean: 0.001, cov: 0.05, unit: m, description: wall thickness}
  l:  {distribution: normal, mean: 9.0, cov: 0.03, unit: m, description: duct length}
  f:  {distribution: normal, mean: 0.0005, cov: 0.15, description: relative roughness}

model:
  builtin: bleed_air

# The limits are assumptions too.
events:
  too_hot: T_out > 495       # damages the leading edge
  too_cold: T_out < 445      # lets ice form
  out_of_band: T_out > 495 or T_out < 445

steps:
  hot:  {method: monte_carlo, event: too_hot, size: 2200000}
  cold: {method: monte_carlo, event: too_cold, size: 1100000}
