"""How stimuli are chosen: domains, solvers and strategies."""
