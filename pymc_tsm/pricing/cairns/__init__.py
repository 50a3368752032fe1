"""Bond prices in the positive-interest model of Cairns (2004)."""
