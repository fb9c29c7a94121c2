"""Linear spectrum in, templates of P and B out."""
