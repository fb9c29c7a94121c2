"""Parameters, priors and the marginalised likelihood."""
