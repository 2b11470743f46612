"""A fleet's reliability level from its monthly records (Vasov and Stojiljković 2007)."""
