"""State-space filters and smoothers, each beside its Op. They know no finance."""
