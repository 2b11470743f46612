# From today's engines and their ages: each year's shop visits, cost and spare engines
#
# The table of engines is synthetic. The engine's data and the turnaround times are assumed. Name
# your own engine file with `engine:`.
name: engine-forecast
description: Twenty synthetic engines of an assumed type, with a slow shop and a quick one.
seed: 1

steps:
  forecast:
    method: fleet_forecast
    fleet: engine_forecast/synthetic_engines.csv
    years: 8
    turnaround_days: 120
    scenarios:
      as_planned: {}
      quick_shop: {turnaround_days: 60}
