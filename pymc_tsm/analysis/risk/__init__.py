"""The value and the risk of portfolios, and the prices of swaptions."""
