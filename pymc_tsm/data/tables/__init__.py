"""From a sheet of cells to dated series: its layout, headings and columns."""
