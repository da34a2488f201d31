"""Every threshold that a verdict on a fit is judged by. They are policy."""

# Convergence, in units of log-likelihood
STILL_TO_GAIN = 0.05  # the decrease that one more Newton step may predict
EXACT = 1e-3  # unless, as shares, no count is missed by more and no estimate would move further
SOLVER_SHIFT = 0.5  # the change when the solver's tolerance is made a hundred times tighter,
SOLVER_STEADY = 2e-5  # unless the predictions move by a smaller share than this, as on exact data
FORECAST_TO_GAIN = 2.0  # what a backtest's refit may leave; less changes no forecast
LONE_START = 2.0  # by which the best start may lead the next

# What counts as determined
FLAT = 1.0  # a parameter's standard deviation, in e-folds or quarters of a linear range
LEARNT = 0.2  # the least share by which the data must shorten a prior's interval
R0_LOOSE = 4.0  # the ratio of an interval's ends, for a warning, or for a normal interval
R0_WIDEST = 10.0  # the same for an interval along a ridge that fades at both ends
OUTPUT_WIDEST = 100.0
RANGES_SHARE = 0.5  # of R0's variance that plausible ranges may take away
BOUND_PULL = 0.02  # the relative change in R0 that a bound may be holding back
COLLAPSED = 3.0  # e-folds by which a positive parameter has fallen, if it is heading for 0

# Standard deviations
CONFLICT = 3.0  # between a prior and the data
SURVEY_MISSED = 3.0  # between a survey, or the total of a series, and the fit
UNSETTLED = 2.0  # by which one more year of burn-in moves the expected data, taken together
R0_UNSETTLED = 1.0  # by which it would move R0

# Imported infection, as a share of all
MANY_IMPORTS = 0.1
MOSTLY_IMPORTS = 0.25
IMPORTS_LEARNT = 0.5  # the narrowing of their prior from which the data have fixed them

# The season
CLEAR_SEASON = 10.0  # what monthly means gain in AIC over a constant
LITTLE_EXPLAINED = 0.25  # the share of that gain which the model must reach
RAINY_SEASON = 1.5  # the ratio of the highest rain to its mean
LEAP_DAYS = 3  # between the model's origin and the data
RAIN_LAG = 55  # days after the rains in which transmission may still peak

# Several series, and ages
SERIES_MISSED = 1.25  # the ratio between a series' total and its fit's, if that is beyond chance
UNEVEN_POPULATIONS = 2.0  # the ratio between two series' real people for each of the model's
OFF_CENTRE = 1.1  # the ratio between the mean of a user's density and the expected value
OTHER_AGES = 0.25  # the share of the people in the bands behind some ages who are not of them

# Scenarios
ELIMINATED = 0.02  # a scenario's cases in its last year, against the usual ones of the highest
ELIMINATING_DRAWS = 0.1  # the share of draws in which it may fall below that

# The data and the draws
UNLIKELY_ZERO = 0.01  # the chance of any such zero among all the rows
UNCENTRED = 3.0  # standard deviations between a covariate's mean and 0
EXTRAPOLATED = 0.1  # of a driver's range in the data, by which a scenario may go beyond it
REDRAWN = 0.25  # the share of draws that did not follow the data at the first try
FAILED_DRAWS = 0.02  # the share of draws for which a quantity could not be computed
