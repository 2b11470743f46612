"""An aircraft's bleed-air supply to the wing anti-icing system; see docs/aircraft/bleed-air.md."""
