"""Long statistical checks of the samplers."""
