# A helicopter whose fuel filter may clog: time to clogging, flying share, profit and cut-offs
#
# The chain and values are those of
# Singh and Taneja (2020), "Stochastic modelling of an aircraft considering the
# possibility of precautionary landing due to fuel-filter clogging".
# Its Table I misprints lambda1; 0.00067 gives all of its Table II.
name: helicopter
description: The model and values of Singh and Taneja (2020).

inputs:
  lambda1: {value: 0.00067, unit: 1/h, description: warning of impending bypass}
  lambda2: {value: 0.25, unit: 1/h, description: clogging after the warning}
  alpha:   {value: 1, unit: 1/h, description: end of a flight}
  beta:    {value: 0.0635, unit: 1/h, description: end of idle time}
  gamma1:  {value: 1.2, unit: 1/h, description: end of a flight after the warning}
  gamma2:  {value: 3, unit: 1/h, description: precautionary landing}
  sigma:   {value: 1.5, unit: 1/h, description: end of the pre-flight check}
  delta:   {value: 0.0028, unit: 1/h, description: end of the inspection}
  delta1:  {value: 1, unit: 1/h, description: end of maintenance after the warning}
  delta2:  {value: 0.0083, unit: 1/h, description: end of maintenance after clogging}
  Rf:  {value: 90000, unit: INR/h, description: revenue in flight}
  Cf:  {value: 22000, unit: INR/h, description: direct cost in flight}
  Cib: {value: 7000, unit: INR/h, description: maintenance after the warning}
  Ccl: {value: 2100, unit: INR/h, description: maintenance after clogging}
  Co:  {value: 2870, unit: INR/h, description: indirect cost}
  L:   {value: 50000, unit: INR, description: loss at each precautionary landing}

model:
  markov:
    start: flight
    transitions:
      - {from: flight, to: idle, rate: alpha}
      - {from: flight, to: warned, rate: lambda1}
      - {from: warned, to: filter service, rate: gamma1}
      - {from: warned, to: clogged, rate: lambda2}
      - {from: idle, to: pre-flight, rate: beta}
      - {from: pre-flight, to: flight, rate: sigma}
      - {from: filter service, to: idle, rate: delta1}
      - {from: clogged, to: inspection, rate: gamma2}     # the precautionary landing
      - {from: inspection, to: repair, rate: delta}
      - {from: repair, to: idle, rate: delta2}
    measures:
      MTFC:     {mean_time_to: [clogged], unit: h}
      flying:   {probability_in: [flight, warned, clogged]}
      idle:     {probability_in: [idle]}
      MI:       {probability_in: [filter service]}
      MC:       {probability_in: [repair]}
      landings: {frequency: {from: clogged, to: inspection}, unit: 1/h}

derived:
  profit: (Rf - Cf) * flying - Cib * MI - Ccl * MC - L * landings - Co     # INR an hour

steps:
  nominal:
    method: evaluate
    derivatives: [lambda1, lambda2, alpha, beta, gamma1, gamma2, sigma, delta, delta1, delta2]

  # The sweeps of Figures 2 to 5. Their ranges are our choice, around Tables I and II.
  time_to_clogging:
    method: evaluate
    over: {lambda2: [0.15, 0.25, 0.35], lambda1: {from: 0.0002, to: 0.002, size: 19}}
    outputs: [MTFC]
  flying_share:
    method: evaluate
    over: {lambda1: [0.00067, 0.0067, 0.067], beta: {from: 0.02, to: 0.2, size: 19}}
    outputs: [flying]
  profit_by_revenue:
    method: evaluate
    over: {alpha: [0.99, 1, 1.01], Rf: {from: 88000, to: 92000, size: 9}}
    outputs: [profit]
  profit_by_cost:
    method: evaluate
    over: {beta: [0.063, 0.0634, 0.0638], Co: {from: 2840, to: 2920, size: 9}}
    outputs: [profit]

  # Table II: where the profit is just the wanted 1,000 INR an hour.
  revenue_cut_off:
    method: solve
    output: profit
    equals: 1000
    for: Rf
    between: [80000, 100000]
    over: {alpha: [0.99, 1, 1.01]}
  cost_cut_off:
    method: solve
    output: profit
    equals: 1000
    for: Co
    between: [2500, 3200]
    over: {beta: [0.063, 0.0634, 0.0638]}
