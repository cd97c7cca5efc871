"""From a request to stored results: finding the analysis, planning its steps, and computing them."""
