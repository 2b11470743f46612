# The turbofan with the extra transition that gives its paper's printed Tables 2 to 5
#
# Kumar, Kumar and Ram (2017), "Turbofan engine performance under reliability measures approach",
# set every repair to zero for reliability, but equations 30 and 31 keep the turbine's repair
# rate in the outflow of the degraded state. For the right values, see the example turbofan.
name: turbofan-as-printed
description: The chain of Kumar, Kumar and Ram (2017), with the extra transition that gives its printed tables.

inputs:
  lambda_ID:  {value: 0.05, description: inlet duct}
  lambda_NF:  {value: 0.01, description: no fuel}
  lambda_D:   {value: 0.01, description: diffuser}
  lambda_FI:  {value: 0.06, description: fuel injector}
  lambda_L:   {value: 0.05, description: liner}
  lambda_AA1: {value: 0.14, description: angle of attack too low}
  lambda_AA2: {value: 0.14, description: angle of attack too high}
  lambda_T:   {value: 0.02, description: turbine; the engine still works}
  lambda_ED:  {value: 0.05, description: exhaust duct}
  lambda_C:   {value: 0.14, description: compressor}
  t: {value: 10, description: time}

model:
  markov:
    start: good
    transitions:
      - {from: good, to: ID, rate: lambda_ID}
      - {from: good, to: NF, rate: lambda_NF}
      - {from: good, to: D, rate: lambda_D}
      - {from: good, to: FI, rate: lambda_FI}
      - {from: good, to: L, rate: lambda_L}
      - {from: good, to: AA1, rate: lambda_AA1}
      - {from: good, to: AA2, rate: lambda_AA2}
      - {from: good, to: degraded, rate: lambda_T}
      - {from: degraded, to: ED, rate: lambda_ED}
      - {from: degraded, to: C, rate: lambda_C}
      - {from: degraded, to: lost, rate: 1}     # the repair that leaves and never arrives
    measures:
      R:    {stays_in: [good, degraded], at: t}
      MTTF: {mean_time_to: [ID, NF, D, FI, L, AA1, AA2, ED, C, lost]}

steps:
  mttf:
    method: evaluate
    outputs: [MTTF]
    derivatives: &rates [
      lambda_ID, lambda_NF, lambda_D, lambda_FI, lambda_L,
      lambda_AA1, lambda_AA2, lambda_T, lambda_ED, lambda_C]
  reliability:                       # Tables 2 and 4
    method: evaluate
    over: {t: {from: 0, to: 10, size: 11}}
    outputs: [R]
    derivatives: *rates
  mttf_by_rate:                      # Tables 3 and 5
    method: evaluate
    one_at_a_time: true
    over:
      lambda_ID: &range {from: 0.01, to: 0.09, size: 9}
      lambda_NF: *range
      lambda_D: *range
      lambda_FI: *range
      lambda_L: *range
      lambda_AA1: *range
      lambda_AA2: *range
      lambda_T: *range
      lambda_ED: *range
      lambda_C: *range
    outputs: [MTTF]
    derivatives: *rates
