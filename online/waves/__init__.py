"""P, Q, R, S and T as ψ waves, fitted to every beat (Melkonian and Barin 2016)."""
