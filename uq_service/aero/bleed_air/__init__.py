"""An aircraft's bleed-air supply to the wing anti-icing system; see docs/bleed-air.md."""
