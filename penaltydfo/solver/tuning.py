"""The numbers of the models, the bound and the pace that were tuned on the benchmarks.

Those that follow from a formula, guard against rounding, or make up one special rule of
benchmarks/rule_table.py stand beside their code.
"""

# The numbers of variables from which the solver works differently.
MANY_VARIABLES = 30  # a full Hessian would take too long to learn, and a process too long to fit
COSTLY_ALGEBRA = 60  # arithmetic costs more than the interpreter, so decompositions are avoided

# The process, before it has seen any run (docs/models.md).
CORRELATION_LENGTH = 4.0  # scales: so long that it is nearly a spline within a trust region
USUAL_AMPLITUDE = 0.25  # over an output's slope: most quantities are nearly power laws
AMPLITUDE_SPREAD = 1.5  # of its logarithm: two or three runs outweigh that guess
LEAST_NOISE = 1e-5  # of the changes to the nearest runs: keeps close runs from bending the fit
MOST_NOISE = 0.03  # of an output's size: more is shape, unless it has been measured
NOISE_PRICE = 0.3  # in log odds, for each factor of e in the noise: most programs are smooth
NOISE_EVIDENCE = 3.0  # in log odds: what it takes to call an output noisy
RUNS_PER_VARIABLE, SPARE_RUNS = 8, 16  # in its sample: more only slow the fit

# Its metric, across tolerances and cases.
RUNS_FOR_A_METRIC = 4  # beyond 2n: with fewer, it would fit chance
METRIC_PRICE = 0.5  # in log odds, for each coordinate
METRICS = ((0.35, 0.01), (0.5, 0.001))  # p and ε of (G5): a wary one, and a bold one
MOST_UNSTATED_NOISE = 0.005  # of an output: more is taken for a shape, such as a resonance
METRIC_ROUNDS, RUNS_THAT_BEND = 6, 6  # and the nearest runs, for each coordinate, that make it
ADDITIVE_FROM = 12  # coordinates: with fewer, that kernel only costs time
SHORTER = 3.0  # than the usual correlation length, as a resonance asks for

# Tolerances and yields (docs/as-built.md).
RUNS_AS_BUILT = ((12, 30), (4, 150))  # for each coordinate, and spare ones; the fewer counts
MOST_NEARBY_RUNS = 350
SURPRISE_MEMORY = 0.75  # from one run to the next
FINEST_MISS = 1e-5  # of what a step of one scale does: a smaller miss is no surprise
EXCUSED = 0.1  # of a limit's room: a miss that says nothing against the verdict
FIRST_LOT, PROVING_LOT, LARGEST_LOT = 2048, 4096, 32768  # parts
YIELD_DEVIATIONS = 2.0  # to either end of its interval
BUILT_MARGIN = 0.3  # of the gap: the price of the depth at which the limits are kept
NOISE_ALLOWANCE = 1.7  # deviations: the largest error, if errors are uniform
BUILT_PATIENCE = 18  # runs for each coordinate, on the same ground
CHALLENGES, BEYOND_CHALLENGE = 2, 15.0  # foreseen in a row; and deviations from a limit
PART_TESTS = 3  # parts in a row, far from all runs, that the model must foresee

# The record of the process and the polynomial.
MEMORY = 0.8  # from one run to the next: what suits an output changes as the search closes in
CLEAREST_SCORE = 3.0  # the logarithm of the ratio of two misses: one run must not decide alone
LARGEST_SURPRISE = 10.0  # deviations, likewise
ROUGH_WIDENING = 2.0  # of the deviations of an output that takes the roughest kernel: it may kink

# When the process gives way to polynomials alone, which converge faster.
LAST_DIGITS = 10.0  # times the certificate's tolerance: a gap or a step this fine
CLOSING_IN = 1e-3  # of the objective's size: a step's promise, under "auto"

# The radius, on the process.
FIRST_RESOLUTION = 0.08  # Powell's ρ: shorter steps teach the models little, and drown in noise
GOOD_RATIO = 0.6  # at which the radius expands
BLAMED = 0.9  # of a step's promise: a smaller miss of the Lagrangian leaves the radius as it is
RETREAT = 0.6  # of the radius: gently, since the poor step has improved the models
POOR_STEPS = 0.5  # in a row, for each variable, before the resolution is halved

# The bound (docs/gap.md). With less of these, true gaps exceed it on kinked problems.
NEARBY = 0.3  # scaled: the distance within which a gap holds. The reports promise it.
DEVIATIONS = 2.5  # of the posterior, that a change along a ray is lowered by
OWN_DEVIATIONS = 1.5  # likewise, for the height of the optimum itself
TRUSTED_RISE = 0.7  # of a rise along a ray: a valley may run between the rays
SAFETY = 1.5  # times the doubt: the kernel and its amplitude are only estimates
SAFETY_ABOVE = 1.2  # times the design's height above the optimum, for the multipliers' errors
UNSEEN = 0.3  # of the geometric mean of a probe's rise and its miss: what that miss may hide
FADING = 0.75  # of that, with each later probe: a bound may dip by chance
UNSEEN_PIECE = 0.05  # of a probe's rise: a piece may be one too many, and so hold too firmly
PIECE_REACH = 0.01  # scaled: a piece that passes above a run further off counts for less
UNVALIDATED = 2.0  # times a gap that no probes of its own size have tested
VALLEY_PROMISE = 3.0  # times a fit's gap: a Gauss-Newton promise that errors of J do not explain
UNTESTED_PROMISE = 3.0  # times what a neighbour's models promise, that may follow it

# The pace, in shares of the gap that is wanted.
FALLING = 0.05  # across the neighbourhood: a slope that is followed beyond it
NEGLIGIBLE = 0.1  # a miss that passes, however sure the model was
KINK_MISS = 0.2  # a probe's miss that is worth a look for a kink
LITTLE = 0.25  # a gain, a jump or a noise that does not matter
WORTH_A_STEP = 0.4  # a step that promises more is taken first,
WORTH_A_SURE_STEP = 3.0  # or this much, if the model is so sure that it can land there at once
PROBE_RISE = 4.0  # along a probe, so that rounding hardly spoils it
NEAR_RISE = 0.15  # along the last one, where a kink or noise rises far more than a parabola
MARGIN_PRICE = 0.4  # the most that the margins on the limits may cost
NARROWEST = 3.0  # deviations of the noise: no gap can be narrower
RESIGNATION = 12.0  # times that, on a mesh's scatter: the gap that will do once patience ends

VALIDATIONS = 2  # probes in a row that the model must foresee; a third caught no more faults
LANDINGS = 5  # in a row, after which the steps take over again
SPARE_PROBES = 4  # beyond one for each free direction, before a kink is suspected
CLOSE_LOOK = 0.15  # scaled: along a longer line, a wave would pass for a jump
PATIENCE, SPARE_PATIENCE = 8, 10  # runs without a gain: times n + 1, and a few more
