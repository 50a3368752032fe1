"""What moved the curve, and the path of rates that it now implies."""
