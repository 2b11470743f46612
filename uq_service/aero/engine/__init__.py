"""A turbofan's performance, damage and maintenance, after Müller, Staudacher, Friedl, Köhler and
Weißschuh. Equation numbers in this package are theirs; docs/engine.md has the reference."""
