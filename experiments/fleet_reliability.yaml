# Reliability level of two engine types from monthly records (synthetic data)
#
# The method is that of Vasov and Stojiljković (2007). The records are synthetic: Poisson counts
# at assumed rates, with a bad year for the older type. They describe no real airline or engine.
name: fleet-reliability
description: "The records are synthetic: they describe no real airline."
seed: 1

steps:
  level:
    method: reliability_level
    records: fleet_reliability/synthetic_records.csv
    window: 12                # months in each rolling rate
    start: 2017-01            # 2016 is the history for the first alert values
    alerts:
      shutdowns: 0.05         # per 1,000 engine hours
      removals: yearly        # mean + 3 standard deviations of all earlier months
      delays: yearly
    exponents: {shutdowns: 2, removals: 1, delays: 1}
