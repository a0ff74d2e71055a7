"""What the priors predict before any fit, and which of them move the targets."""
