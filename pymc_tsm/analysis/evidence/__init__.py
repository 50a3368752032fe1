"""How well a model accounts for the data: marginal likelihoods and predictive checks."""
