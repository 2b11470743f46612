# A hydraulic supply written as components: availability, cut sets and importance (assumed data).
name: Hydraulic supply
axes:
  t: {from: 0, to: 6000, count: 25, unit: h}
inputs:
  pump_rate: {distribution: lognormal, median: 4e-4, error_factor: 2, unit: 1/h}
  shared: {distribution: uniform, low: 0.02, high: 0.08, description: Common-cause share of the pumps}
  hose_life: {distribution: normal, mean: 60000, cov: 0.1, unit: h}
model:
  markov:
    components:
      pump: {count: 3, standby: 1, fails: pump_rate, repair: 1 / 24, common_cause: shared}
      filter: {count: 2, fails: 1e-3, repair: 1 / 8}
      reservoir: {fails: 2e-6, repair: 1 / 48}
      hose: {count: 2, fails: {distribution: weibull, shape: 2, scale: hose_life}}
    down_when: pump >= 2 or filter >= 2 or reservoir >= 1 or hose >= 2
    crews: 1
    measures:
      unavailability: {probability_in: [down], at: t}
derived:
  at_overhaul: at(unavailability, 6000)
steps:
  band: {method: monte_carlo, size: 500, event: at_overhaul > 0.004}
