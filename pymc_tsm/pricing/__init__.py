"""Bond-price formulas, a file for each model. Nothing here knows of sampling."""
