"""What is built on whole fits: profiles, sampling, comparisons and many locations."""
