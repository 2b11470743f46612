# The helicopter with Weibull, lognormal, gamma, uniform and fixed times: a semi-Markov chain
#
# The chain and the mean times are those of
# Singh and Taneja (2020), "Stochastic modelling of an aircraft considering the
# possibility of precautionary landing due to fuel-filter clogging".
# The shapes of the distributions are our assumptions.
name: helicopter-general
description: The model of Singh and Taneja (2020), with assumed distributions of its times.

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
  t:   {value: 0, unit: h, description: time since the first take-off}

model:
  markov:
    start: flight
    transitions:
      - {from: flight, to: idle, after: {distribution: weibull, mean: 1 / alpha, cov: 0.3}}
      - {from: flight, to: warned, rate: lambda1}
      - {from: warned, to: filter service, after: {distribution: uniform, low: 0, high: 2 / gamma1}}
      - {from: warned, to: clogged, rate: lambda2}
      - {from: idle, to: pre-flight, after: {distribution: gamma, mean: 1 / beta, cov: 0.5}}
      - {from: pre-flight, to: flight, after: 1 / sigma}
      - {from: filter service, to: idle, after: {distribution: lognormal, mean: 1 / delta1, cov: 0.5}}
      - {from: clogged, to: inspection, after: 1 / gamma2}
      - {from: inspection, to: repair, after: {distribution: lognormal, mean: 1 / delta, cov: 0.5}}
      - {from: repair, to: idle, after: {distribution: lognormal, mean: 1 / delta2, cov: 0.5}}
    measures:
      MTFC:     {mean_time_to: [clogged], unit: h}
      flying:   {probability_in: [flight, warned, clogged]}
      idle:     {probability_in: [idle]}
      MI:       {probability_in: [filter service]}
      MC:       {probability_in: [repair]}
      landings: {frequency: {from: clogged, to: inspection}, unit: 1/h}
      flying_at_t:  {probability_in: [flight, warned, clogged], at: t}
      flight_hours: {time_in: [flight, warned, clogged], by: t, unit: h}

derived:
  profit: (Rf - Cf) * flying - Cib * MI - Ccl * MC - L * landings - Co     # INR an hour

steps:
  nominal:
    method: evaluate
    outputs: [MTFC, flying, idle, MI, MC, landings, profit]
    derivatives: [lambda1, lambda2, alpha, beta, gamma1, gamma2, sigma, delta, delta1, delta2]
  first_days:
    method: evaluate
    over: {t: {from: 0, to: 48, size: 49}}
    outputs: [flying_at_t, flight_hours]
  revenue_cut_off:
    method: solve
    output: profit
    equals: 1000
    for: Rf
    between: [80000, 100000]
    over: {alpha: [0.99, 1, 1.01]}
