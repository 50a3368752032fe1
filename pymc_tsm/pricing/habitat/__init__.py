"""Bond prices in the preferred-habitat model of Vayanos and Vila (2021)."""
