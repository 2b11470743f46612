# Anti-icing bleed air, too hot or too cold: two surrogates beside the simulator itself
#
# The method is that of Zhang, Deng, Nan, Zhang and Huang (2017), "Reliability analysis of bleed
# air anti-icing system based on subset simulation method". The numbers are not theirs.
name: bleed-air
description: >-
  The chance that anti-icing bleed air leaves its temperature band. Every input, limit and
  requirement is assumed, and describes no real aircraft.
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
  doe:   {method: design, kind: lhs, size: 120}
  fresh: {method: design, kind: lhs, size: 20}

  # The paper's way: a quadratic without cross terms, checked on 20 fresh runs.
  quadratic:       {method: quadratic, data: doe, outputs: [T_out], cross_terms: false, test: fresh}
  quadratic_hot:   {method: subset_simulation, event: too_hot, using: quadratic, size: 10000}
  quadratic_cold:  {method: subset_simulation, event: too_cold, using: quadratic, size: 10000}
  quadratic_total: {method: subset_simulation, event: out_of_band, using: quadratic, size: 10000}

  # A Gaussian process, from the same runs.
  gp:       {method: gp, data: doe, outputs: [T_out], test: fresh}
  gp_hot:   {method: subset_simulation, event: too_hot, using: gp, size: 10000}
  gp_cold:  {method: subset_simulation, event: too_cold, using: gp, size: 10000}
  gp_total: {method: subset_simulation, event: out_of_band, using: gp, size: 10000}

  # The answer to quote: the quadratic's total, corrected by 300 further runs of the simulator.
  verified_total: {method: subset_simulation, event: out_of_band, using: quadratic, verify: 300}

  # No surrogate: these show how far the answers above can be trusted. The requirement, once in
  # 1,000 on each side, is an assumption and comes from no standard.
  simulator_hot:   {method: subset_simulation, event: too_hot, size: 5000, require: 1e-3}
  simulator_cold:  {method: subset_simulation, event: too_cold, size: 5000, require: 1e-3}
  simulator_total: {method: subset_simulation, event: out_of_band, size: 5000, require: 2e-3}

  drivers: {method: sobol, using: gp, size: 8192}
