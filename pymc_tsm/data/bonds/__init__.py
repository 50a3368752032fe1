"""One day's bond prices: their table, quote conventions and payments."""
