"""A turbofan's performance, damage and maintenance, after Müller, Staudacher, Friedl, Köhler and
Weißschuh. Equation numbers in this package are theirs; docs/aircraft/engine.md cites the paper."""
