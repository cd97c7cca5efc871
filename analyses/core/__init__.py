"""How an analysis is declared, found and called: its parameters, its context and its chain of steps."""
