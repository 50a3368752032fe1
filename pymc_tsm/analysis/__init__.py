"""Functions of a block and its posterior, written once for all blocks."""
