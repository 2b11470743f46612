# The cheapest tolerances with which three parts still fit their housing
#
# The gap is normal, so the answer is known: each standard deviation goes as the cube root of its
# part's cost, and together they leave the gap 3.719 of its own above 0. Every value is assumed.
name: tolerance-stack
description: Tighter tolerances cost more. At most one assembly in 10,000 may jam.
seed: 1

inputs:
  # The design: the standard deviation that each process must hold.
  s_washer:  {value: 0.02, unit: mm}
  s_spacer:  {value: 0.02, unit: mm}
  s_bearing: {value: 0.02, unit: mm}
  s_housing: {value: 0.02, unit: mm}

  washer:  {distribution: normal, mean: 2, std: s_washer, unit: mm}
  spacer:  {distribution: normal, mean: 24, std: s_spacer, unit: mm}
  bearing: {distribution: normal, mean: 16, std: s_bearing, unit: mm}
  housing: {distribution: normal, mean: 42.25, std: s_housing, unit: mm}

model:
  formula:
    gap: housing - washer - spacer - bearing

derived:
  cost: 0.01 / s_washer + 0.03 / s_spacer + 0.08 / s_bearing + 0.12 / s_housing

events:
  jams: gap < 0

steps:
  best:
    method: optimize
    vary:
      s_washer:  [0.005, 0.1]
      s_spacer:  [0.005, 0.1]
      s_bearing: [0.005, 0.1]
      s_housing: [0.005, 0.1]
    minimize: cost
    subject_to: {jams: 1e-4}

  # Two million assemblies of that design, counted one by one.
  counted: {method: monte_carlo, given: best, event: jams, size: 2000000}
