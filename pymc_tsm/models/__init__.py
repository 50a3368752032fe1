"""The blocks, a file each, and what they share. Nothing here knows of analysis or plots."""
