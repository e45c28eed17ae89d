"""One estimator on one study: scaling, running, resampling, and what to say of it."""
