# A turbofan as a Markov chain: availability, reliability, MTTF, sensitivities and profit
#
# The chain and its rates are those of Kumar, Kumar and Ram (2017), "Turbofan engine performance
# under reliability measures approach". Its Tables 1 and 6 come out here. Its Tables 2 to 5 rest
# on a slip, and come out of the example turbofan_as_printed.
name: turbofan
description: The chain and rates of Kumar, Kumar and Ram (2017), with its reliability corrected.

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
  mu:   {value: 1, description: repair rate of every failed state}
  mu_T: {value: 1, description: repair rate of the degraded state}
  t:    {value: 10, description: time}
  C1:   {value: 1, description: revenue per unit of working time}
  C2:   {value: 0.1, description: service cost per unit of time}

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
      - {from: degraded, to: good, rate: mu_T}
      - {from: ID, to: good, rate: mu}
      - {from: NF, to: good, rate: mu}
      - {from: D, to: good, rate: mu}
      - {from: FI, to: good, rate: mu}
      - {from: L, to: good, rate: mu}
      - {from: AA1, to: good, rate: mu}
      - {from: AA2, to: good, rate: mu}
      - {from: ED, to: good, rate: mu}
      - {from: C, to: good, rate: mu}
    measures:
      A:          {probability_in: [good, degraded], at: t}
      A_long_run: {probability_in: [good, degraded]}
      R:          {stays_in: [good, degraded], at: t}
      uptime:     {time_in: [good, degraded], by: t}
      MTTF:       {mean_time_to: [ID, NF, D, FI, L, AA1, AA2, ED, C]}

derived:
  profit: C1 * uptime - C2 * t

steps:
  # The paper defines reliability and MTTF with no repair at all, hence mu_T: 0.
  mttf:
    method: evaluate
    at: {mu_T: 0}
    outputs: [MTTF]
    derivatives: &rates [
      lambda_ID, lambda_NF, lambda_D, lambda_FI, lambda_L,
      lambda_AA1, lambda_AA2, lambda_T, lambda_ED, lambda_C]
  availability:                      # Table 1
    method: evaluate
    over: {t: &times {from: 0, to: 10, size: 11}}
    outputs: [A, A_long_run]
    derivatives: *rates
  reliability:                       # in place of Tables 2 and 4
    method: evaluate
    at: {mu_T: 0}
    over: {t: *times}
    outputs: [R]
    derivatives: *rates
  mttf_by_rate:                      # in place of Tables 3 and 5
    method: evaluate
    at: {mu_T: 0}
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
  profit:                            # Table 6
    method: evaluate
    over: {C2: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6], t: *times}
    outputs: [profit]
  # The other defensible reading: a degraded engine is repaired while it runs.
  turbine_repaired:
    method: evaluate
    over: {t: *times}
    outputs: [R, MTTF]
