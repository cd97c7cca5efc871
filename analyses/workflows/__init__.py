"""The five published workflows, a package each, named after the analysis that gives its main result."""
