"""A model along chosen points: values, derivatives and roots."""
