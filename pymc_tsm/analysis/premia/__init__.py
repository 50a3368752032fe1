"""Splitting past yields into expected rates, term premia and the effects of demand."""
