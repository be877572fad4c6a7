"""One run: joins the problem, the evaluator and the solver, and turns the end into a Result."""
