steps:
  fleet_simulation:
    method: fleet_simulation
    engine: engine.yaml
    engines: 4
    cycles: 25000
    scenarios: {mild: {}, hot: {temperature: 300}}
    show: [hpt_blade, hpt_blade.oxidation]
  swept:
    method: fleet_simulation
    engines: 4
    cycles: 25000
    over: {derate: [0.05, 0.15]}
    investment: 1000 * derate
  fleet_forecast:
    {method: fleet_forecast, fleet: engines.csv, turnaround_days: 60, years: 2, runs: 10}
  reliability_level: {method: reliability_level, records: records.csv, window: 3, start: 2017-01}
