"""Reading stored results: finding, opening, describing and exporting them."""
