"""What a fit minimises: parameters with priors, a list of observations, and a run of the model."""
