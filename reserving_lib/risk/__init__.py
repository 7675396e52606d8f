"""How far a value may stray: spread, sensitivities, future reserves and simulated losses."""
